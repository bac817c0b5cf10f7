"""A real Dask scheduler and workers, on loopback."""

import socket
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest

import market_sim
from market_sim import InputError
from market_sim.analysis.sweep import cluster

pytest.importorskip("distributed")


@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers_though_a_worker_is_killed(probe, scheduler, caplog):
    address = scheduler.address
    workers = [probe.start_worker(address, threads) for threads in (1, 2)]
    probe.plugin.unlink()  # so the workers can have it only from the sweep
    hold = probe.folder / "hold-1"
    hold.touch()
    with ThreadPoolExecutor(1) as thread:
        try:
            sweep = thread.submit(market_sim.sweep, probe.file, scheduler=address)
            probe.wait_for(lambda: 1 in probe.started() or sweep.done())
            child, parent = probe.started()[1]
            next(worker for worker in workers if worker.pid == parent).kill()
            probe.wait_for(lambda: probe.is_gone(child))
            hold.unlink()
            assert sweep.result(120).table["expected_cost"].tolist() == probe.costs
            assert probe.started()[1][1] != parent
            probe.wait_for(lambda: all(probe.is_gone(ids[0]) for ids in probe.started().values()))

            hold.touch()
            probe.forget()
            sweep = thread.submit(market_sim.sweep, probe.file, scheduler=address)
            probe.wait_for(lambda: 1 in probe.started() or sweep.done())
            caplog.clear()
            for worker in workers:
                worker.kill()
            probe.wait_for(lambda: "has no worker. Waiting" in caplog.text or sweep.done())
            assert not sweep.done()
        finally:
            scheduler.kill()
        with pytest.raises(InputError, match=r"the Dask cluster .* failed"):
            sweep.result(120)


def test_the_wait_for_a_result_that_died_with_the_last_worker_is_not_silent(caplog):
    client, future = mock.Mock(status="running"), mock.Mock()
    client.nthreads.return_value = {}
    future.add_done_callback = lambda done: done(future)
    future.result.side_effect = [TimeoutError, {"cost": 1}]
    assert list(cluster._as_completed(client, [future], "here")) == [(future, {"cost": 1})]
    assert "has no worker. Waiting" in caplog.text


def test_a_scheduler_that_is_not_there_is_named(probe, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with pytest.raises(InputError, match="give the address"):
        market_sim.sweep(probe.file, scheduler="tpc://127.0.0.1:1")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
            market_sim.sweep(probe.file, scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
