import threading

from market_sim import show_progress
from market_sim.runtime import progress, screens
from market_sim.runtime.progress import announce, track


def test_a_step_that_does_not_end_is_still_shown(monkeypatch):
    shown, lines = threading.Event(), []
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(screens, "_FIRST_LINE_SECONDS", 0)
    monkeypatch.setattr(screens.Screen, "say", lambda _, line: (lines.append(line), shown.set()))
    with show_progress():
        for outer in track("ab", "Outer", 2):
            for _ in track([0], "Inner", 1):
                shown.clear()
                assert outer == "a" or shown.wait(60)
    assert any(line.startswith("Outer: 1 of 2; Inner: 0 of 1 (") for line in lines)


def test_it_is_silent_unless_asked(capsys):
    announce("one")
    with show_progress():
        announce("two")
        with show_progress(False):
            announce("three")
        announce("four")
    assert capsys.readouterr() == ("", "two\nfour\n")
