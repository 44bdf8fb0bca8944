"""Running a comparison, and drawing its learning curves with the trials that diverged."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from fxhekm.paper.comparisons import Comparison, Curve, Panel
from fxhekm.paper.options import Options, Outcome, Row
from fxhekm.paper.scenarios import PRIMARY, SAMPLES, SCALE
from fxhekm.runs.simulation import Simulation
from fxhekm.support.arrays import Floats
from fxhekm.support.plots import GUIDE, block_means, line_style, new_figure
from fxhekm.theory import analyse

CHECKPOINTS = (250, 500, 1000, 2000, 5000)
SMOOTHED_POINTS = 200  # of an MSE curve as drawn; the CSV file has every sample
CEILING_DB = 15  # above the start: a curve that goes higher leaves the picture
LEGEND_CHARACTERS = 66  # in a row
AXIS_LABELS = {"anr": "ANR (dB)", "mse": "MSE (dB)", "noise_mse": "MSE without v and impulses (dB)"}


@dataclass(frozen=True, eq=False)
class _Run:
    curve: Curve
    result: Simulation

    @property
    def style(self) -> dict[str, Any]:
        """The first curve, FXHEKM's, lies on top."""
        style = line_style(self.curve.style) | {"zorder": 3 if self.curve.style == 0 else 2}
        return style | ({"linestyle": "--", "markerfacecolor": "white"} if self.curve.dashed else {})

    @property
    def lost(self) -> Floats:
        """The trials that have diverged by each sample."""
        return np.cumsum(np.bincount(self.result.diverged_at, minlength=SAMPLES)).astype(float)


def compare(comparison: Comparison, options: Options) -> Outcome:
    """Simulate every curve. If any trial diverges, a second row of panels shows how many did, and when."""
    runs = [[_Run(c, options.run(c.design, comparison.trials)) for c in panel.curves] for panel in comparison.panels]
    failing = any(run.result.diverged for panel in runs for run in panel)
    figure, panels = new_figure(
        1 + failing,
        len(runs),
        title=f"{comparison.title} ({runs[0][0].result.trials} trials)",
        size=(7.6 if len(runs) == 1 else 6.4, 3.6 if failing else 5.4),
        sharex=True,
        sharey="row",
        height_ratios=(3, 1)[: 1 + failing],
    )
    columns: dict[str, Floats] = {"n": np.arange(1.0, SAMPLES + 1)}
    rows: list[Row] = []
    for k, (panel, results) in enumerate(zip(comparison.panels, runs, strict=True)):
        above, below = panels[k], panels[k + failing * len(runs)]
        for run in results:
            name = "_".join(filter(None, (panel.key, run.curve.key)))
            columns[f"{name}_{comparison.measure}_db"] = _draw(above, run, comparison.measure)
            rows.append(summary_row(name, run.result))
            if run.result.diverged:
                columns[f"{name}_diverged"] = run.lost
                below.plot(columns["n"], 100 * run.lost / run.result.trials, **run.style)
        for key, level in _draw_guides(above, comparison.measure, panel).items():
            columns[key] = np.full(SAMPLES, level)
        if comparison.measure == "mse":
            _magnify(above, results[0])
        above.set(title=panel.title, ylabel=AXIS_LABELS[comparison.measure], xlim=(20 * comparison.log_time, SAMPLES))
        if comparison.log_time:
            above.set_xscale("log")
        if failing:
            below.set(ylabel="Diverged (%)")
            lost = any(run.result.diverged for run in results)
            below.set_title("These trials are left out of the means" if lost else "No trial diverged", size="medium")
        below.set_xlabel("Iteration n")
        _add_legend(above, below)
    low, high = panels[0].get_ylim()
    panels[0].set_ylim(low, min(high, CEILING_DB))
    if failing:
        panels[-1].set_ylim(bottom=0)
    return Outcome(figure, columns, rows)


def decibels(power: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(10 * np.log10(power))


def _draw(axes: Axes, run: _Run, measure: str) -> Floats:
    result, curve = run.result, run.curve
    if measure == "anr":
        values = result.anr_db
        index, shown = block_means(values, SAMPLES // 5)
    else:
        values = decibels(getattr(result, measure))
        index, power = block_means(getattr(result, measure), SMOOTHED_POINTS)
        shown = decibels(power)
    label = curve.label
    if result.diverged:
        label += " (all diverged)" if result.diverged == result.trials else f" ({result.diverged} diverged)"
    shown = np.where(np.isfinite(shown), np.minimum(shown, 2 * CEILING_DB), np.nan)
    axes.plot(index + 1, shown, label=label, **run.style)
    return values


def _draw_guides(axes: Axes, measure: str, panel: Panel) -> dict[str, float]:
    guides: dict[str, tuple[str, float, Literal[":", "--"]]] = {}
    if measure == "mse":
        theory = analyse(panel.curves[0].design)
        guides["printed_theory_db"] = ("J(∞) as printed", theory.printed_mse, ":")
        guides["corrected_theory_db"] = ("J(∞) corrected", theory.mse, "--")
    elif measure == "noise_mse":
        guides["no_control_db"] = ("No control", 2 * SCALE**2 * float(PRIMARY @ PRIMARY), ":")
    levels = {key: 10 * float(np.log10(power)) for key, (_, power, _) in guides.items()}
    for key, (label, _, dashes) in guides.items():
        axes.axhline(levels[key], label=label, zorder=4, **GUIDE).set_linestyle(dashes)
    return levels


def _magnify(axes: Axes, run: _Run) -> None:
    """The theories differ by tenths of a decibel, which the whole curve cannot show."""
    inset = axes.inset_axes((0.56, 0.62, 0.42, 0.3))
    index, power = block_means(run.result.mse[SAMPLES // 2 :], 25)
    inset.plot(index + SAMPLES // 2, decibels(power), **run.style)
    for guide in axes.lines[-2:]:
        inset.axhline(np.asarray(guide.get_ydata())[0], **GUIDE).set_linestyle(guide.get_linestyle())
    inset.set_title(f"{run.curve.label}'s steady state, magnified", size="medium")
    inset.margins(y=0.2)


def _add_legend(axes: Axes, lowest: Axes) -> None:
    """Below the panels, where it can hide no curve."""
    handles, labels = axes.get_legend_handles_labels()
    rows = math.ceil(len(labels) / max(LEGEND_CHARACTERS // (max(map(len, labels)) + 6), 2))
    columns = math.ceil(len(labels) / rows)
    lowest.legend(handles, labels, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=3.6, ncols=columns)


def summary_row(name: str, result: Simulation) -> Row:
    return {
        "curve": name,
        "step": result.setup.controller.rule.step(result.setup.controller.values),
        "sensor_std": result.setup.scenario.sensor_std,
        "trials": result.trials,
        "diverged": result.diverged,
        **{f"anr_db_at_{n}": float(result.anr_db[n - 1]) for n in CHECKPOINTS},
        "final_mse_db": float(decibels(result.mse[-SAMPLES // 5 :].mean(keepdims=True))[0]),
        "noise_reduction_db": result.noise_reduction_db,
    }
