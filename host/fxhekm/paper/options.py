"""How the experiments are run, and what each hands back."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from fxhekm.designs.design import Design
from fxhekm.runs.simulation import Simulation, check_counts, simulate
from fxhekm.setups.preparation import ARITHMETICS
from fxhekm.support.errors import InputError, suggest

TRIALS = 250  # the paper's, except for its last two figures

Row = Mapping[str, Any]


@dataclass(frozen=True)
class Options:
    arithmetic: str
    trials: int | None  # None for the paper's counts
    seed: int
    workers: int | None

    def __post_init__(self) -> None:
        check_counts(self.trials if self.trials is not None else TRIALS, self.workers)
        if self.arithmetic not in ARITHMETICS:
            raise InputError(
                f"The arithmetic '{self.arithmetic}' is not known. {suggest(self.arithmetic, ARITHMETICS)}"
            )
        if self.seed < 0:
            raise InputError(f"The seed should be 0 or more, but is {self.seed}.")

    def run(self, design: Design, trials: int = TRIALS) -> Simulation:
        """Every design gets the same seed, so the curves of a figure differ by their controllers alone."""
        seeded = design.with_values({"noise.seed": self.seed})
        return simulate(seeded, arithmetic=self.arithmetic, trials=self.trials or trials, workers=self.workers)


@dataclass(frozen=True, eq=False)
class Outcome:
    figure: Figure
    columns: Mapping[str, ArrayLike]  # what the figure shows; a column may be shorter than the rest
    rows: Sequence[Row] = field(default=())  # one for each Monte Carlo curve


def csv_text(heading: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    """Numbers get six digits, and None an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(heading)
    writer.writerows([f"{cell:.6g}" if isinstance(cell, float) else cell for cell in row] for row in rows)
    return text.getvalue()
