"""Spreading work that holds the interpreter's lock over the cores.

The workers are fresh interpreters. Unlike those of `multiprocessing`, they never import the user's script.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import IO, Any, TypeVar

from fxhekm.support.errors import ToolchainError
from fxhekm.support.threads import in_order

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def in_processes(work: Callable[[Item], Outcome], items: Iterable[Item], workers: int) -> Iterator[Outcome]:
    """`in_order`, for a `work` that can be pickled."""
    own, environment = threading.local(), os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    job = pickle.dumps(work)
    started: list[subprocess.Popen[bytes]] = []

    def ask(item: Item) -> Outcome:
        try:
            if not hasattr(own, "worker"):
                own.worker = subprocess.Popen([sys.executable, "-P", "-m", __name__], env=environment, **pipes)
                started.append(own.worker)
                own.worker.stdin.write(job)
            _send(own.worker.stdin, item)
            error, outcome = pickle.load(own.worker.stdout)
        except (OSError, EOFError, pickle.UnpicklingError) as lost:
            raise ToolchainError("A worker process ended early, perhaps for want of memory. Use one worker.") from lost
        if error:
            raise error
        return outcome  # type: ignore[no-any-return]

    try:
        yield from in_order(ask, items, workers)
    finally:
        for worker in started:
            with suppress(OSError), worker:
                worker.kill()


def _send(pipe: IO[bytes], value: object) -> None:
    pipe.write(pickle.dumps(value))  # whole, or not at all
    pipe.flush()


def _serve() -> None:
    work = pickle.load(sys.stdin.buffer)
    while True:
        try:
            item = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        try:
            _send(sys.stdout.buffer, (None, work(item)))
        except Exception as error:
            _send(sys.stdout.buffer, (error, None))


if __name__ == "__main__":
    _serve()
