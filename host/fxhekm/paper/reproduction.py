"""Running the experiments, and writing their figures and data."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from fxhekm.paper import comparisons, complexity, cost, secondary_path, steady_state
from fxhekm.paper.curves import compare
from fxhekm.paper.options import Options, Outcome, Row, csv_text
from fxhekm.support.errors import InputError, ToolchainError, suggest
from fxhekm.support.files import check_unedited, write_generated
from fxhekm.support.plots import SUFFIXES, render

FORMAT = 1  # of the CSV files: the first column of summary.csv


def _compared(make: Callable[[], comparisons.Comparison], options: Options) -> Outcome:
    return compare(make(), options)


# In the paper's order, then ours. The number is the share of the running time, for the progress bar.
_FIGURES: dict[str, tuple[Callable[[Options], Outcome], int]] = {
    "cost_p": (cost.cost_p, 1),
    "cost_alpha": (cost.cost_alpha, 1),
    "identification_gaussian": (secondary_path.identification_gaussian, 1),
    "mse": (partial(_compared, comparisons.mse), 8),
    "anr_alpha": (partial(_compared, comparisons.anr_alpha), 5),
    "anr_p": (partial(_compared, comparisons.anr_p), 5),
    "anr_gaussian": (partial(_compared, comparisons.anr_gaussian), 8),
    "identification_impulsive": (secondary_path.identification_impulsive, 1),
    "anr_impulsive": (partial(_compared, comparisons.anr_impulsive), 8),
    "anr_snr": (partial(_compared, comparisons.anr_snr), 24),
    "anr_impulsiveness": (partial(_compared, comparisons.anr_impulsiveness), 48),
    "matched_gain": (partial(_compared, comparisons.matched_gain), 16),
    "error_impulses": (partial(_compared, comparisons.error_impulses), 16),
    "loudness": (partial(_compared, comparisons.loudness), 4),
    "start_up": (partial(_compared, comparisons.start_up), 4),
    "misadjustment": (steady_state.misadjustment, 20),
}
EXPERIMENTS = (*_FIGURES, "complexity")


@dataclass(frozen=True, eq=False)
class Reproduction:
    folder: Path
    files: Sequence[Path]
    curves: Sequence[Row]  # the rows of summary.csv
    complexity: Sequence[Row]  # the rows of complexity.csv
    unmeasured: str | None  # why those hold no instruction counts

    def summary(self) -> dict[str, Any]:
        """The results, as `paper --json` prints them."""
        return {"passed": True, **vars(self)}


def reproduce(
    out: str | os.PathLike[str],
    *,
    only: Iterable[str] = (),
    trials: int | None = None,
    arithmetic: str = "float64",
    seed: int = 0,
    workers: int | None = None,
    picture: str = "png",
    measure: complexity.Measurer | None = None,
    force: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Reproduction:
    """Write each experiment's figure and CSV file into `out`. `trials` replaces the paper's counts.

    `measure` gives the instructions that a sample takes. Files that you edited are kept unless `force` is set.
    """
    folder, names, suffix = Path(out), _chosen(only), f".{picture.lower()}"
    if suffix not in SUFFIXES:
        raise InputError(f"The picture format '{picture}' is not known. {suggest(picture, (s[1:] for s in SUFFIXES))}")
    options = Options(arithmetic, trials, seed, workers)
    figures = {name: _FIGURES[name] for name in names if name in _FIGURES}
    if not force:
        tables = ["summary.csv"] * bool(figures) + ["complexity.csv", "complexity.md"] * ("complexity" in names)
        check_unedited(folder, [name + ending for name in figures for ending in (suffix, ".csv")] + tables)
    write = partial(write_generated, folder, force=force)
    files = write({})  # a folder that cannot be written fails now, and not after the first simulation

    curves: list[Row] = []
    done, total = 0, sum(share for _, share in figures.values())
    for name, (experiment, share) in figures.items():
        outcome = experiment(options)
        data = csv_text(outcome.columns, zip_longest(*(np.asarray(c).tolist() for c in outcome.columns.values())))
        files += write({name + suffix: render(outcome.figure, suffix), f"{name}.csv": data})
        about = {"format": FORMAT, "experiment": name, "arithmetic": arithmetic, "seed": seed}
        curves += [{**about, **row} for row in outcome.rows]
        done += share
        if progress:
            progress(done / total)
    if curves:
        files += write({"summary.csv": _table(curves)})

    costs, unmeasured = _costs(measure) if "complexity" in names else ([], None)
    if costs:
        files += write({"complexity.csv": _table(costs), "complexity.md": complexity.markdown(costs, unmeasured)})
    return Reproduction(folder, files, curves, costs, unmeasured)


def _chosen(only: Iterable[str]) -> list[str]:
    wanted = [only] if isinstance(only, str) else list(only)
    for name in wanted:
        if name not in EXPERIMENTS:
            raise InputError(f"The experiment '{name}' is not known. {suggest(name, EXPERIMENTS)}")
    return [name for name in EXPERIMENTS if name in wanted or not wanted]


def _costs(measure: complexity.Measurer | None) -> tuple[list[Row], str | None]:
    if measure is None:
        return complexity.complexity(None), "`reproduce` was given no `measure`; `fxhekm paper` passes one."
    try:
        return complexity.complexity(measure), None
    except ToolchainError as error:
        return complexity.complexity(None), str(error)


def _table(rows: Sequence[Mapping[str, Any]]) -> str:
    return csv_text(rows[0], (row.values() for row in rows))
