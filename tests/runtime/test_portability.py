"""What differs on Windows. Each test runs on every system unless it says otherwise."""

import errno
import io
import os
import shlex
import signal
import subprocess
import sys
import threading
from concurrent.futures import Future
from pathlib import Path

import highspy
import pytest

import market_sim
from market_sim import InputError
from market_sim.output.results import record
from market_sim.runtime import files, shell, streams
from market_sim.runtime.child import Child
from market_sim.runtime.threads import as_finished, result_of, run_highs

on_windows = pytest.mark.skipif(not files.WINDOWS, reason="only Windows behaves so")
ECHO = "import sys; print(ascii(sys.argv[1:]))"
ORDINARY = ["fixed:bid=[0.5,0.5],absent=0", "1,2", "a b", "it's", "a&b|c>d^e;(f)", "é", "", "1e-06"]
AWKWARD = ['say "hi"', "$HOME", "back\\", "5% & more!"]


def test_a_workers_standard_input_is_not_its_calls():
    child = Child(os.read)  # on the pipe of calls, this would wait for ever
    giving_up = threading.Timer(120, child.stop)
    giving_up.start()
    try:
        assert [child.call((0, 1)), child.call((0, 1))] == [b"", b""]
    finally:
        giving_up.cancel()
        child.stop()


@pytest.mark.parametrize("wait", [result_of, lambda future: next(as_finished([future]))])
def test_ctrl_c_ends_a_wait_for_a_worker(wait):
    future = Future()
    # Windows hands Ctrl-C to a new thread, which does not wake the one that waits.
    ctrl_c = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    giving_up = threading.Timer(60, future.set_result, [None])
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        giving_up.start()
        with pytest.raises(KeyboardInterrupt):
            ctrl_c.start()
            wait(future)
    finally:
        giving_up.cancel()
        signal.signal(signal.SIGINT, handler)
    assert not future.done()


def test_this_systems_shell_reads_a_command_back():
    words = [*ORDINARY, *AWKWARD]
    line = shell.command([sys.executable, "-c", ECHO, *words])
    heard = subprocess.run(line, shell=True, capture_output=True, text=True, check=True).stdout
    assert heard.strip() == ascii(words)


def test_an_ordinary_command_is_written_alike_on_every_system(monkeypatch):
    lines = set()
    for windows in (False, True):
        monkeypatch.setattr(shell, "WINDOWS", windows)
        lines.add(shell.command(ORDINARY))
    (line,) = lines
    assert shlex.split(line) == ORDINARY
    assert line.startswith('"fixed:bid=[0.5,0.5],absent=0" "1,2"')  # cmd knows no single quotes


def test_an_unwritable_folder_is_tried_once_and_a_writable_one_left_empty(tmp_path, monkeypatch):
    files.check_writable(tmp_path / "new" / "deep")
    assert not list(tmp_path.iterdir())
    tries = []

    def refuse(path, *_):
        tries.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(InputError, match=r"cannot write to .*new: Access is denied"):
        files.check_writable(tmp_path / "new")
    assert len(tries) == 1


@pytest.mark.parametrize("name", ["nul", "Aux.toml", "com1 .x", "run 12:30", "what?", "end.", "a "])
def test_a_name_that_windows_reserves_is_refused_before_the_work(name, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "WINDOWS", True)
    with pytest.raises(InputError, match="Windows does not allow the name"):
        files.check_writable(tmp_path / name / "inside")
    with pytest.raises(InputError, match="Windows does not allow the name"):
        files.write_new(tmp_path / name, b"", force=False)
    files.check_writable(tmp_path / ".." / "auxiliary.nul" / "com10" / "résumé 2")


@on_windows
def test_a_missing_drive_is_named():
    drive = next(f"{c}:" for c in "QRSTUVW" if not os.path.lexists(f"{c}:\\"))
    with pytest.raises(InputError, match=f"there is no drive {drive}"):
        files.check_writable(Path(f"{drive}\\results"))


def test_a_file_that_is_busy_for_a_moment_is_waited_for():
    busy = PermissionError(errno.EACCES, "in use")
    busy.winerror = 32
    errors = [busy, busy]

    def change():
        if errors:
            raise errors.pop()

    files.patiently(change)
    assert not errors
    errors.append(FileNotFoundError())
    with pytest.raises(FileNotFoundError):
        files.patiently(change)


@on_windows
def test_a_table_left_open_in_a_spreadsheet_is_named_and_costs_no_result(tmp_path, monkeypatch):
    monkeypatch.setattr(record, "drawings", lambda *_: {})
    old, new = (market_sim.run("example1", days=5, seed=seed) for seed in (1, 2))
    market_sim.save_results(old, tmp_path)
    with (tmp_path / "evs.csv").open("rb"), pytest.raises(InputError, match=r"evs\.csv is open"):
        market_sim.save_results(new, tmp_path, force=True)
    assert market_sim.load_results(tmp_path).options == new.options != old.options
    market_sim.save_results(new, tmp_path)
    assert not (tmp_path / ".market-sim-incoming").exists()


def test_redirected_output_is_utf_8_on_windows(monkeypatch):
    monkeypatch.setattr(streams, "WINDOWS", True)
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    file = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(file, "cp1252"))
    streams.guard("stdout")
    print("é 通勤", end="", flush=True)
    assert file.getvalue() == "é 通勤".encode()


def test_a_reader_that_has_left_is_a_broken_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w", encoding="utf-8") as stream:  # noqa: PTH123
        outlet = streams.Outlet(stream)
        outlet.write(b"unread")
    assert isinstance(outlet.failure, BrokenPipeError)


def test_highs_leaves_no_scheduler_behind_on_another_thread():
    statuses = []

    def solve():
        for threads in (2, 3):  # HiGHS refuses a new number while the old scheduler lives
            highs = highspy.Highs()
            highs.setOptionValue("output_flag", False)
            highs.setOptionValue("threads", threads)
            highs.addVar(0, 1)
            run_highs(highs)
            statuses.append(highs.getModelStatus())

    thread = threading.Thread(target=solve)
    thread.start()
    thread.join()
    assert statuses == [highspy.HighsModelStatus.kOptimal] * 2
