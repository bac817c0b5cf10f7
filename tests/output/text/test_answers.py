"""Every command answers first, on one screen, and says nothing that its numbers do not."""

import functools
import re
from dataclasses import replace

import pytest
from charging_logs import log
from markets import paper
from typer.testing import CliRunner

import market_sim
from market_sim.analysis.scorecard.duration import expected_duration
from market_sim.cli.app import app
from market_sim.output.text import answer_of, text_of
from strategies.plugins.base import REGISTRY, built_in


def call(line):
    done = CliRunner().invoke(app, line, catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return done


def plain(text):
    assert max(map(len, text.splitlines())) <= 100
    assert not re.search(r"\de[-+]\d|\(s\)|\bnan\b|\binf\b", text)


def one_screen(text):
    plain(text)
    lines = text.splitlines()
    assert len(lines) <= 24
    assert text.partition("\n\n")[0].endswith(".")
    assert sum(set(line) == {"-"} for line in lines) == 1
    assert "\n\nNext: " in text


def flowing(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize(
    "line",
    [
        *("solve", "run", "compare", "equilibrium", "examples", "strategies", "rules"),
        *(pytest.param(line, marks=pytest.mark.slow) for line in ("audit", "scorecard")),
    ],
)
def test_on_the_papers_market_an_answer_fits_one_screen(line):
    for key, cls in list(REGISTRY.items()):
        if not built_in(cls):  # other test files define theirs when they are collected
            del REGISTRY[key]
    one_screen(call(line).stdout)


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("solve", {}),
        ("run --days 30", {"days": 30}),
        ("compare --days 9 --replications 2", {"days": 9, "replications": 2}),
        ("audit --days 9 --effort 0.05", {"days": 9, "effort": 0.05}),
        ("scorecard --rule scoring --effort 0.05", {"rules": "scoring", "effort": 0.05}),
        ("equilibrium --effort 0.05", {"effort": 0.05}),
    ],
    ids=lambda each: each.split()[0] if isinstance(each, str) else "",
)
def test_print_gives_the_commands_text_and_details_add_to_it(line, options):
    result = getattr(market_sim, line.split()[0])("example1", **options)
    more = call(f"{line} example1 --details").stdout
    assert more == f"{text_of(result, details=True)}\n"
    assert more.startswith(str(result).partition("Next:")[0]) and len(more) > len(str(result))
    plain(more)


@pytest.mark.slow
def test_a_sweep_and_a_fit_answer_in_the_same_way(tmp_path):
    file = {"format": 1, "command": "solve", "scenario": "paper", "axes": {"fleet.count": [0, 4]}}
    swept = market_sim.sweep(file, jobs=1)
    assert "lowest with fleet.count = 4, at 6.096 $/day, and highest" in flowing(swept)
    (path := tmp_path / "log.csv").write_text("\n".join(log()))
    fitted = market_sim.fit(charging_log=path, base="residential")
    assert flowing(fitted).startswith("The scenario has 1 EV, and a day of 24 periods from 18:00.")
    for result in (swept, fitted):
        one_screen(str(result))
        plain(text_of(result, details=True))


def test_a_dict_labels_strategies_and_a_docstring_describes_a_users_own():
    class Early(market_sim.Strategy):
        """Leaves at once. It has no patience."""

        def choose_report(self, ev, deadline):
            return min(deadline, 1)

    quick = {"days": 9, "replications": 2}
    named = market_sim.compare("example1", {"Leaves early": "underbid"}, **quick)
    assert (named.strategies[1].name, named.strategies[1].label) == ("underbid", "Leaves early")
    assert re.search(r"^Leaves early  ", str(named), re.M)
    assert "early: Leaves at once  " in str(market_sim.compare("example1", Early, **quick))


@functools.cache
def scoring_audit():
    return market_sim.audit(paper(count=1, payments="scoring"), days=9, effort=0.05)


def test_the_verdict_says_what_sampling_could_hide():
    exact = scoring_audit()
    assert "could hide" not in str(exact)
    sampled = replace(exact, long_run=replace(exact.long_run, sampling_could_hide=0.00712))
    assert "could hide a gain of up to 0.0072 $/day" in answer_of(sampled).headline
    assert "0 to 0.0072" in str(sampled)


def test_the_audit_says_first_that_no_window_can_close():
    result = market_sim.audit(paper(count=1), days=2, effort=0.05)
    assert flowing(result).startswith("Fines are off, as no window can close")
    assert result.warnings[0] in flowing(result)


def test_a_noisy_surplus_is_shown_only_as_a_range_and_each_rule_as_it_ends():
    with market_sim.show_progress(False):
        card = market_sim.scorecard("example1", "scoring", days=9, effort=0.05)
    noisy = replace(card.rules[0], iso_surplus=-0.615, iso_surplus_ci=(-1.95, 0.69))
    card = replace(card, rules=[noisy])
    for shown in (text_of(card, details=True), card._repr_html_(), " ".join(card.summary())):
        assert "0.615" not in shown and "cannot be told from zero" in shown
    said = call("scorecard example1 --rule scoring --rule none --days 9 --effort 0.05").stderr
    first, *others = said.splitlines()
    assert first.startswith("Judging 2 rules should take under a minute.")
    rules = [line.split(",")[0] for line in others if line.startswith("Rule ")]
    assert rules == ["Rule scoring (1 of 2", "Rule none (2 of 2"]


def test_a_larger_scorecard_is_said_to_take_longer():
    assert re.fullmatch(r"[1-9] to \d+ minutes", expected_duration(paper(count=400), 6, 1.0))


def test_a_negative_cost_gives_way_to_the_saving_or_is_explained():
    market = paper(energy_value=1000)
    solved = market_sim.solve(market)
    assert solved.expected_cost < 0 and "saves" in answer_of(solved).headline
    assert "-" not in answer_of(solved).headline
    assert "A cost below zero" in str(market_sim.run(market, days=3))


def test_the_next_command_keeps_the_keys_that_were_changed():
    changed = market_sim.load_scenario("paper", {"mechanism.payments": "scoring"})
    assert "market-sim run paper --set mechanism.payments=scoring" in str(market_sim.solve(changed))
    assert "market-sim run YOUR-SCENARIO" in str(market_sim.solve(paper(count=1)))
