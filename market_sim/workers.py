"""Runs independent tasks in other processes, which are taught the user's strategies."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Generic, TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

from market_sim.errors import InputError
from market_sim.limits import whole
from market_sim.scenario import Scenario
from strategies.base import REGISTRY
from strategies.registry import LOADED_PLUGINS, find, load_plugin_source
from strategies.spec import StrategySpec

Answer = TypeVar("Answer")

MAX_JOBS = 1024


def strategies_of(scenario: Scenario) -> list[StrategySpec]:
    return [entry.strategy for kind in scenario.day_shares for entry in scenario.on(kind).fleet]


class Portable(Generic[Answer]):
    """A function that a fresh process can run, even with strategies from plugins or a notebook."""

    def __init__(self, function: Callable[..., Answer], specs: Iterable[StrategySpec]) -> None:
        self._plugins = dict(LOADED_PLUGINS)
        classes = {spec.name: find(spec.name) for spec in specs if spec.cls is None}
        try:
            self._payload = cloudpickle.dumps((function, classes))
        except Exception as error:
            raise InputError(
                f"your strategy, solver or rule cannot be sent to other processes ({error}); "
                "use jobs=1"
            ) from error

    def __call__(self, *arguments: Any) -> Answer:
        # The plugins run first, so that the payload's references to them resolve.
        for filename, source in self._plugins.items():
            load_plugin_source(filename, source)
        function, classes = cloudpickle.loads(self._payload)
        REGISTRY.update(classes)
        with one_thread():
            return function(*arguments)


def one_thread() -> threadpool_limits:
    """BLAS sums in another order on more threads, which would move the last digit."""
    return threadpool_limits(limits=1, user_api="blas")


def in_processes(
    function: Callable[..., Answer],
    tasks: Sequence[tuple[Any, ...]],
    jobs: int,
    specs: Iterable[StrategySpec],
) -> Iterator[Answer]:
    """`function(*task)` for each task, in order. Tasks must hold only plain data."""
    if whole("jobs", jobs, 1, MAX_JOBS) == 1:
        with one_thread():
            yield from (function(*task) for task in tasks)
        return
    from joblib import Parallel, delayed

    portable = Portable(function, specs)
    workers = Parallel(n_jobs=min(jobs, len(tasks)), return_as="generator")
    yield from workers(delayed(portable)(*task) for task in tasks)
