"""Runs independent tasks in other processes, which are taught the user's plug-ins."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

from market_sim.runtime.child import Child, LostWorkerError
from market_sim.runtime.errors import InputError
from market_sim.runtime.limits import whole
from market_sim.runtime.threads import result_of
from strategies.plugins.base import DISPLACED, REGISTRY
from strategies.registry import LOADED_PLUGINS, load_plugin_source
from strategies.spec import Spec

Answer = TypeVar("Answer")

MAX_JOBS = 1024
TRIES = 3


class Portable(Generic[Answer]):
    """A function that a fresh process can run, even with classes from plugins or a notebook."""

    def __init__(self, function: Callable[..., Answer], specs: Iterable[Spec[Any]]) -> None:
        self._plugins = dict(LOADED_PLUGINS)
        self._function: Callable[..., Answer] | None = None
        classes = {(s.kind.word, s.name): s.find() for s in specs if s.cls is None}
        try:
            self._payload = cloudpickle.dumps((function, classes))
        except Exception as error:
            raise InputError(
                f"your strategy, solver or rule cannot be sent to other processes ({error}); "
                "put it in a plugin file, or compare with jobs=1"
            ) from error

    def __call__(self, *arguments: Any) -> Answer:
        if self._function is None:
            # The plugins run first, so that the payload's references to them resolve.
            for filename, source in self._plugins.items():
                load_plugin_source(filename, source)
            self._function, classes = cloudpickle.loads(self._payload)
            REGISTRY.update(classes)
            DISPLACED.clear()  # the sender has settled what each name means
        with one_thread():
            return self._function(*arguments)


def one_thread() -> threadpool_limits:
    """BLAS sums in another order on more threads, which would move the last digit."""
    return threadpool_limits(limits=1, user_api="blas")


class Crew(Generic[Answer]):
    """One process for each thread that calls it. A task whose process dies is tried again."""

    def __init__(self, function: Portable[Answer]) -> None:
        self._function = function
        self._children: dict[int, Child] = {}
        self._lock = threading.Lock()
        self._dismissed = False

    def __call__(self, *task: Any) -> Answer:
        for _ in range(TRIES - 1):
            try:
                return self._child().call(task)
            except LostWorkerError:
                continue
        return self._child().call(task)

    def _child(self) -> Child:
        thread = threading.get_ident()
        with self._lock:
            if self._dismissed:
                raise InputError("the work was stopped")
            if thread not in self._children or not self._children[thread].alive:
                self._children[thread] = Child(self._function)
            return self._children[thread]

    def dismiss(self) -> None:
        with self._lock:
            self._dismissed = True
        for child in self._children.values():
            child.stop()


@contextmanager
def local_crew(
    function: Portable[Answer], jobs: int
) -> Iterator[tuple[ThreadPoolExecutor, Crew[Answer]]]:
    """Threads to call a crew from. Leaving stops them and their processes at once."""
    threads, crew = ThreadPoolExecutor(jobs), Crew(function)
    try:
        yield threads, crew
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        crew.dismiss()


def in_processes(
    function: Callable[..., Answer],
    tasks: Sequence[tuple[Any, ...]],
    jobs: int,
    specs: Iterable[Spec[Any]],
) -> Iterator[Answer]:
    """`function(*task)` for each task, in order. Tasks must hold only plain data."""
    if whole("jobs", jobs, 1, MAX_JOBS) == 1:
        with one_thread():
            yield from (function(*task) for task in tasks)
        return
    with local_crew(Portable(function, specs), jobs) as (threads, crew):
        futures = deque(threads.submit(crew, *task) for task in tasks)
        while futures:
            yield result_of(futures.popleft())  # so that no answer is kept after its use
