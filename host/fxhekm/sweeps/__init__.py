"""Simulating a design over a grid of values."""

import csv
import io
import itertools
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fxhekm.designs.design import Design, load_design
from fxhekm.plant.scenario import load_scenario
from fxhekm.setups.preparation import DesignLike, Setup, prepare_on
from fxhekm.setups.workbench import Workbench
from fxhekm.support.errors import InputError
from fxhekm.support.files import write_generated
from fxhekm.support.limits import MAX_TRIALS
from fxhekm.sweeps.journal import Journal
from fxhekm.sweeps.workers import Job, run_jobs

MAX_POINTS = 100_000
COLUMNS = (  # the first, after the keys; the other figures of `simulate` follow
    "passed",
    "reduction_db",
    "noise_reduction_db",
    "final_anr_db",
    "diverged",
    "trips",
    "saturations",
    "failure",
)


@dataclass(frozen=True, eq=False)
class Sweep:
    """One row for each point, with the last key changing fastest. A row holds its keys and `simulate`'s figures."""

    keys: tuple[str, ...]
    rows: tuple[Mapping[str, Any], ...]
    resumed: int  # rows that an earlier sweep had finished

    @property
    def best(self) -> Mapping[str, Any] | None:
        """The row with the largest reduction, among those that pass, or else those in which no trial diverged."""
        sound = [row for row in self.rows if row.get("diverged") == 0]
        return max(sound, key=lambda row: (bool(row.get("passed")), row["reduction_db"]), default=None)

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> list[Path]:
        """Write sweep.csv and sweep.png."""
        from fxhekm.sweeps.plot import draw  # matplotlib is slow to import

        table = io.StringIO()
        rows = [dict(_cells(row, self.keys)) for row in self.rows]
        columns = dict.fromkeys([*self.keys, *COLUMNS, *(name for row in rows for name in row)])
        writer = csv.writer(table, lineterminator="\n")
        writer.writerows([_as_text(row.get(name)) for name in columns] for row in [{n: n for n in columns}, *rows])
        files: dict[str, str | bytes] = {"sweep.csv": table.getvalue(), "sweep.png": draw(self.keys, self.rows)}
        return write_generated(Path(folder), files, force=force)


def _cells(row: Mapping[str, Any], keys: Sequence[str]) -> Iterator[tuple[str, Any]]:
    """Each figure that fits a cell. One for each microphone or variant gets a column for each."""
    for name, value in row.items():
        if name in keys or not isinstance(value, Mapping | list | tuple):
            yield name, value
        else:
            parts = value.items() if isinstance(value, Mapping) else enumerate(value)
            yield from ((f"{name}.{part}", figure) for part, figure in parts if isinstance(figure, int | float))


def _as_text(cell: Any) -> Any:
    """A spreadsheet runs text that begins as a formula does, unless an apostrophe comes first."""
    text = os.fspath(cell) if isinstance(cell, os.PathLike) else cell
    return f"'{text}" if isinstance(text, str) and re.match(r"\s*[-=+@＝＋－＠]|[\t\r]", text) else cell


def sweep(
    design: DesignLike,
    grid: Mapping[str, Sequence[Any]],
    *,
    trials: int = 1,
    folder: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Sweep:
    """Simulate every combination in `grid`, such as `{"controller.taps": [32, 64]}`.

    With `folder`, each point is kept there as it finishes, and is not run again while its design and data stay the
    same. `scheduler` is the address of a Dask cluster, whose workers need fxhekm but none of the design's files.
    """
    base = design.design if isinstance(design, Setup) else design if isinstance(design, Design) else load_design(design)
    if not 1 <= trials <= MAX_TRIALS:
        raise InputError(f"Cannot run {trials:,} trials at each point. Give from 1 to {MAX_TRIALS:,}.")
    points = _points(base, grid)
    journal = Journal(Path(folder) if folder is not None else None)
    results: dict[int, Mapping[str, Any]] = {}
    refusals: list[InputError] = []
    resumed = 0

    def finish(number: int, result: Mapping[str, Any]) -> None:
        results[number] = result
        if progress:
            progress(len(results) / len(points))

    def jobs() -> Iterator[Job]:
        nonlocal resumed
        for number, point in enumerate(points):
            try:
                varied = base.with_values(point)
                scenario = load_scenario(varied)
                key = journal.key(varied, scenario, trials)
                if (earlier := journal.read(key)) is None:
                    yield Job(number, key, prepare_on(Workbench(scenario, varied.tables.controller), varied), trials)
                    continue
                resumed += 1
                finish(number, earlier)
            except InputError as error:
                refusals.append(error)
                finish(number, {"passed": False, "failure": str(error)})

    for number, key, result in run_jobs(jobs(), len(points), workers, scheduler):
        journal.write(key, result)
        finish(number, result)
    if len(refusals) == len(points):
        raise refusals[0]
    return Sweep(tuple(grid), tuple({**point, **results[k]} for k, point in enumerate(points)), resumed)


def _points(base: Design, grid: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    count = math.prod(len(values) for values in grid.values())
    if not grid or not count:
        raise InputError("There is nothing to sweep. Give a key and its values, such as controller.taps=32,64,128.")
    if count > MAX_POINTS:
        raise InputError(f"The sweep has {count:,} points, and the limit is {MAX_POINTS:,}. Use fewer values.")
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    # A value that fits no point is a mistake, and should show now. One that only clashes with some becomes a row.
    unproven = {(key, repr(value)): None for point in points for key, value in point.items()}
    complaints: dict[tuple[str, str], InputError] = {}
    for point in points:
        if news := [pair for key, value in point.items() if (pair := (key, repr(value))) in unproven]:
            try:
                base.with_values(point)
            except InputError as error:
                complaints = dict.fromkeys(news, error) | complaints
                continue
            for pair in news:
                del unproven[pair]
    if unproven:
        raise complaints[next(iter(unproven))]
    return points
