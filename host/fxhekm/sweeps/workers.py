"""Running the points of a sweep, on this computer's cores or on a Dask cluster."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fxhekm.runs.simulation import simulate
from fxhekm.setups.preparation import Setup
from fxhekm.support.errors import InputError, ToolchainError
from fxhekm.support.threads import core_count, in_order

CONNECT_SECONDS = 10

Finished = tuple[int, str, dict[str, Any]]


@dataclass(frozen=True, eq=False)
class Job:
    number: int
    key: str
    setup: Setup  # holds the design's data, so a worker needs no files
    trials: int


def run_jobs(jobs: Iterator[Job], count: int, workers: int | None, scheduler: str | None) -> Iterator[Finished]:
    """Each job's number, key and figures. Only a few of the `count` jobs are in memory at a time."""
    if scheduler is not None:
        return _on_cluster(jobs, scheduler)
    cores = workers or core_count()
    return in_order(lambda job: _run(job, max(cores // count, 1)), jobs, min(cores, count))


def _run(job: Job, workers: int = 1) -> Finished:
    try:
        return job.number, job.key, simulate(job.setup, trials=job.trials, workers=workers).summary()
    except InputError as error:
        return job.number, job.key, {"passed": False, "failure": str(error)}


def _on_cluster(jobs: Iterator[Job], scheduler: str) -> Iterator[Finished]:
    try:
        import distributed
    except ImportError as error:
        raise ToolchainError("A cluster needs Dask. Install fxhekm with its [cluster] extra.") from error
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ToolchainError(
            f"The Dask scheduler at {scheduler} does not answer: {error}. Check the address, or start `dask scheduler`."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError as error:
            raise ToolchainError(f"{scheduler} has no workers. Start some with `dask worker {scheduler}`.") from error
        running = distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            running.update([client.submit(_run, job, pure=False) for job in itertools.islice(jobs, count)])

        submit(2 * sum(client.nthreads().values()))
        for future in running:
            if future.status != "finished":
                cause = future.exception() if future.status == "error" else "the connection was lost"
                raise ToolchainError(
                    f"A Dask worker failed: {cause}. Each needs this version of fxhekm and a C compiler. "
                    "Run the sweep again to go on from here."
                )
            yield future.result()
            submit(1)
