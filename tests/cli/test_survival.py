"""Real processes, whose reader leaves, whose disk or memory is full, or that get Ctrl-C."""

import os
import signal
import subprocess
import sys

import pytest

import market_sim

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")]

PLUGIN = """
import hashlib
import sys

from market_sim import Strategy


class Chatty(Strategy):
    def choose_bid(self, ev):
        print("hello")
        return ev.truth


class Stuck(Strategy):
    def choose_bid(self, ev):
        print("stuck", file=sys.stderr, flush=True)
        hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)  # many minutes in C
"""
CAP = """
import resource

import market_sim

market_sim.run("example1", days=1)
with open("/proc/self/statm") as sizes:
    cap = int(sizes.read().split()[0]) * resource.getpagesize() + {room}
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    started = []

    def start(line, **streams):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
        command = [sys.executable, "-m", "market_sim", *line.split()]
        started.append(subprocess.Popen(command, cwd=tmp_path, text=True, **streams))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def test_results_are_saved_though_nobody_reads_either_stream(start, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    line = "solve example1 --plugin mine.py --set fleet.strategy=chatty --out saved"
    process = start(line, stdout=writer, stderr=writer)
    os.close(writer)
    assert process.wait(120) == 0
    saved = market_sim.load_results(tmp_path / "saved")
    assert saved.to_dict()["expected_cost"] == pytest.approx(1.9)


@pytest.mark.parametrize("line", ["solve example1 --json", "examples paper", "--help"])
def test_a_full_disk_is_named(start, line):
    with open("/dev/full", "w") as full:  # noqa: PTH123
        process = start(line, stdout=full)
    said = process.communicate(timeout=120)[1]
    assert said == "error: cannot write to standard output: No space left on device\n"
    assert process.returncode == 2


def test_ctrl_c_ends_a_call_that_never_returns_to_python(start, tmp_path):
    process = start(
        "solve example1 --plugin mine.py --set fleet.strategy=stuck --out saved",
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while process.stderr.readline() not in ("stuck\n", ""):
        pass
    assert process.stderr.readline().startswith("Working (")  # so it is inside, and not silent
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    assert not (tmp_path / "saved").exists()


@pytest.mark.parametrize(
    ("room", "cause"), [(10_000_000, "Unable to allocate"), (120_000_000, "less than 64 MiB")]
)
def test_running_out_of_memory_at_once_or_bit_by_bit_gets_a_message(start, tmp_path, room, cause):
    (tmp_path / "capped.py").write_text(PLUGIN + CAP.format(room=room))
    process = start("run example1 --plugin capped.py --days 1000000 --ledger --out saved")
    said = process.communicate(timeout=120)[1]
    assert process.returncode == 2
    assert f"error: out of memory ({cause}" in said and "Traceback" not in said
