import ctypes
import json
import subprocess
import sys
import time

import pytest

import market_sim
from market_sim.output.results import record

# Each cell notes its process in a file, and obeys files that a test leaves beside it.
PLUGIN = """
import os
import signal
import time
from pathlib import Path

import numpy as np

from market_sim import Strategy


class Probe(Strategy):
    step: int = 0

    def choose_bid(self, ev):
        here = Path(os.environ["PROBE_FOLDER"])
        print("a plugin's print")
        with (here / "started").open("a") as log:
            log.write(f"{self.step} {os.getpid()} {os.getppid()}\\n")
        while (here / f"hold-{self.step}").exists():
            time.sleep(0.02)
        if (here / f"crash-{self.step}").exists():
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        if (here / f"fail-{self.step}").exists():
            raise ValueError("told to fail")
        return 0.9 * ev.truth + 0.1 * np.eye(6)[1 + self.step]
"""
SWEEP = """
format = 1
command = "solve"
set.fleet = { count = 1, strategy = "probe" }
axes.fleet.strategy.step = [0, 1, 2, 3]
"""
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Probe:
    def __init__(self, folder):
        self.folder, self.out = folder, folder / "out"
        self.plugin, self.file = folder / "strategies.py", folder / "grid.toml"
        self.plugin.write_text(PLUGIN)
        self.file.write_text(SWEEP)
        self.processes = []
        market_sim.load_plugin(self.plugin)
        changes = [{"fleet.count": 1, "fleet.strategy": f"probe:step={n}"} for n in range(4)]
        scenarios = [market_sim.load_scenario("paper", each) for each in changes]
        self.costs = [market_sim.solve(scenario).expected_cost for scenario in scenarios]
        self.forget()

    def forget(self):
        (self.folder / "started").write_text("")

    def started(self):
        """Step -> the ids of the process that last ran it, and of that one's parent."""
        lines = (self.folder / "started").read_text().splitlines()
        return {step: ids for step, *ids in (list(map(int, line.split())) for line in lines)}

    def start(self, *arguments, **options):
        command = [sys.executable, "-m", *map(str, arguments)]
        self.processes.append(subprocess.Popen(command, **options))
        return self.processes[-1]

    def start_worker(self, address, threads):
        options = (*LOOPBACK, "--no-nanny", "--nthreads", threads)
        return self.start("distributed.cli.dask_worker", address, *options)

    def wait_for(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, "timed out"
            time.sleep(0.02)

    @staticmethod
    def is_gone(pid):
        if sys.platform == "win32":
            system, synchronize = ctypes.windll.kernel32, 0x100000
            handle = system.OpenProcess(synchronize, False, pid)
            ended = not handle or system.WaitForSingleObject(handle, 0) == 0
            system.CloseHandle(handle)
            return ended
        state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True)
        return state.stdout.strip()[:1] in (b"", b"Z")


@pytest.fixture
def probe(tmp_path, monkeypatch):
    monkeypatch.setenv("PROBE_FOLDER", str(tmp_path))
    monkeypatch.setattr(record, "drawings", lambda *_: {})
    made = Probe(tmp_path)
    yield made
    for process in made.processes:
        process.kill()
        process.wait()


@pytest.fixture
def scheduler(probe):
    """The process of a real Dask scheduler on loopback, with its `address`."""
    pytest.importorskip("distributed")
    contact = probe.folder / "scheduler.json"
    options = (*LOOPBACK, "--port", 0, "--scheduler-file", contact)
    process = probe.start("distributed.cli.dask_scheduler", *options)
    probe.wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
    process.address = json.loads(contact.read_text())["address"]
    return process
