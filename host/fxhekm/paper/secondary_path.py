"""Identifying the secondary path, with the white noise of each scenario as the probe."""

import numpy as np

from fxhekm.dsp.path_fit import fit_path
from fxhekm.paper.comparisons import GAUSSIAN_STD, GAUSSIAN_TITLE, IMPULSIVE_TITLE
from fxhekm.paper.curves import summary_row
from fxhekm.paper.options import Options, Outcome
from fxhekm.paper.scenarios import GAUSSIAN, IMPULSIVE, SAMPLES, SECONDARY, SENSOR_STD, TAPS, paper_design
from fxhekm.support.plots import COLOURS, line_style, new_figure

STEP = 0.1  # of the NLMS filter; the paper names neither a method nor a step
METHODS = {"nlms": "NLMS", "least_squares": "least squares"}
SHOWN = 1000  # samples of the first trial


def identification_gaussian(options: Options) -> Outcome:
    return _identify(GAUSSIAN, GAUSSIAN_STD, GAUSSIAN_TITLE, options)


def identification_impulsive(options: Options) -> Outcome:
    return _identify(IMPULSIVE, SENSOR_STD, IMPULSIVE_TITLE, options)


def _identify(alpha: float, sensor_std: float, title: str, options: Options) -> Outcome:
    # A controller that has S to cancel, and nothing between it and the microphone, is an NLMS model of S.
    design = paper_design("fxnlms", alpha, sensor_std, mu=STEP)
    result = options.run(design.with_values({"plant.primary": SECONDARY, "plant.secondary": [1.0]}))
    first, true = result.signals, np.pad(SECONDARY, (0, TAPS - len(SECONDARY)))
    estimates = {"nlms": first.w, "least_squares": fit_path(first.x, first.d, TAPS).taps}
    misses = {key: 20 * np.log10(np.linalg.norm(w - true) / np.linalg.norm(true)) for key, w in estimates.items()}

    figure, (signals, learning, taps) = new_figure(
        1, 3, title=f"Secondary-path identification. {title}", size=(4.6, 4.4)
    )
    n = np.arange(1.0, SAMPLES + 1)
    signals.plot(n[:SHOWN], first.d[:SHOWN], label="Microphone", color=COLOURS[5], linewidth=0.7)
    signals.plot(n[:SHOWN], first.e[:SHOWN], label="Estimation error", color=COLOURS[1], linewidth=0.7)
    signals.set(title="The first trial", xlabel="Iteration n", ylabel="Signal")
    learning.plot(n, result.anr_db, label=f"NLMS, μ = {STEP}", **line_style(1, markers=False))
    learning.set(title=f"Mean of {result.trials} trials", xlabel="Iteration n", ylabel="Error over microphone (dB)")
    taps.bar(range(TAPS), true, label="S", color=COLOURS[5])
    for (key, label), colour, marker in zip(METHODS.items(), (COLOURS[1], COLOURS[7]), "o+", strict=True):
        text = f"Ŝ, {label}: off by {misses[key]:.0f} dB".replace("-", "−")
        taps.plot(estimates[key], marker, label=text, color=colour, markerfacecolor="none", markersize=8)
    taps.set(title="The first trial's estimates", xlabel="Tap", ylabel="Weight", xticks=range(0, TAPS, 2))
    for axes in (signals, learning, taps):
        axes.margins(y=0.05)
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.3 * (high - low) * (axes is not learning))  # room for the legend
        axes.legend(loc="upper right")

    columns = {"n": n, "microphone": first.d, "error": first.e, "mean_error_db": result.anr_db}
    columns |= {"tap": np.arange(float(TAPS)), "true": true, **estimates}
    return Outcome(figure, columns, [summary_row("nlms", result)])
