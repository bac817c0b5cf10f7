"""A Python process that answers calls, so that a crash in it costs one call and nothing else.

Pools in the standard library and in joblib fail every task when one worker dies, and cannot start
inside a Dask worker. This one talks over pipes, and ends when its parent does, however that ends.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from typing import IO, Any

import cloudpickle

from market_sim.runtime.errors import InputError
from market_sim.runtime.streams import guard

_IDLE_SECONDS = 300
_START = (
    "import os, pickle, sys; pipe = os.fdopen(os.dup(0), 'rb'); sys.path[:] = pickle.load(pipe); "
    "from market_sim.runtime.child import serve; serve(pipe)"
)
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class LostWorkerError(InputError):
    """A worker process died."""


class Child:
    """Runs `function(*task)`. The function is sent once, with the first task."""

    def __init__(self, function: Any) -> None:
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            # Ctrl-C is the parent's to handle. The first says so on POSIX, the second on Windows.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._unsent = pickle.dumps(sys.path) + pickle.dumps(function)

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def call(self, task: tuple[Any, ...]) -> Any:
        message, self._unsent = self._unsent + pickle.dumps(task), b""
        try:
            self._process.stdin.write(message)
            self._process.stdin.flush()
            answer, error = pickle.loads(pickle.load(self._process.stdout))
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.stop()
            raise LostWorkerError(
                f"the worker process died (exit code {self._process.returncode}); it may have "
                "run out of memory, been killed, or crashed in a plugin"
            ) from None
        if error is not None:
            raise error
        return answer

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                pipe.close()


def serve(pipe: IO[bytes]) -> None:
    """Answer the calls that come through `pipe`, which is a copy of standard input."""
    # Standard input itself must let go of the pipe. On Windows, some libraries look at it as they
    # load, SciPy's among them, and would wait for ever behind the thread that is reading.
    with open(os.devnull, "rb") as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a user's print must reach neither the answers nor --json
    guard("stderr")
    sys.stdout = sys.stderr
    function = pickle.load(pipe)
    tasks: queue.Queue[tuple[Any, ...]] = queue.Queue()
    threading.Thread(target=_listen, args=(pipe, tasks), daemon=True).start()
    try:
        while True:
            pickle.dump(_answer(function, tasks.get(timeout=_IDLE_SECONDS)), answers)
            answers.flush()
    finally:
        os._exit(1)  # a normal exit would wait for the listener


def _listen(pipe: IO[bytes], tasks: "queue.Queue[tuple[Any, ...]]") -> None:
    try:
        while True:
            tasks.put(pickle.load(pipe))
    finally:
        os._exit(0)


def _answer(function: Any, task: tuple[Any, ...]) -> bytes:
    try:
        return cloudpickle.dumps((function(*task), None))
    except Exception as error:
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        try:
            pickle.loads(sent := cloudpickle.dumps((None, error)))
        except Exception:
            sent = pickle.dumps((None, RuntimeError(traceback.format_exc())))
        return sent
