"""The report's pictures."""

import io
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import welch

from fxhekm import Simulation
from fxhekm.support import GUIDE, Floats, block_means, line_style, new_figure
from fxhekm_cli.report.findings import Findings

SIZE = (5.6, 3.5)  # inches
POINTS = 500
SPECTRUM_DEPTH_DB = 80


def figures(found: Findings) -> Iterator[tuple[str, bytes]]:
    """Each picture's title, and its PNG image."""
    drawings = {
        "Noise reduction over time": _reduction,
        "Spectra at the error microphone, second half": _spectra,
        "Final weights": _weights,
        "How far the outputs differ": _differences,
    }
    for title, draw in drawings.items():
        with np.errstate(all="ignore"):  # a diverged run holds infinities
            figure = draw(found)
        if figure is not None:
            image = io.BytesIO()
            figure.savefig(image, format="png")
            yield title, image.getvalue()


def _runs(found: Findings) -> list[Simulation]:
    return [found.simulation, *([found.other] if found.other else [])]


def _in_time(values: Floats, sample_rate: float) -> tuple[Floats, Floats]:
    index, means = block_means(values, POINTS)
    return index / sample_rate, means


def _reduction(found: Findings) -> Figure:
    figure, (axes,) = new_figure(size=SIZE)
    rate, muted = found.simulation.signals.sample_rate, found.simulation.muted
    for number, run in enumerate(_runs(found)):
        axes.plot(*_in_time(run.anr_db, rate), label=run.setup.arithmetic, **line_style(number))
    axes.axhline(-found.feasibility.wiener_db, label="Wiener bound (no sensor noise)", **GUIDE)
    if muted.any():
        times, share = _in_time(muted.astype(float), rate)
        whole = axes.get_xaxis_transform()
        axes.fill_between(times, 0, 1, where=list(share > 0), color="#CCCCCC", transform=whole, label="muted")
    axes.set(xlabel="Time (s)", ylabel="ANR (dB; lower is quieter)")
    axes.legend(loc="upper right")
    return figure


def _spectra(found: Findings) -> Figure:
    figure, (axes,) = new_figure(size=SIZE)
    signals = found.simulation.signals
    for number, (label, signal) in enumerate((("after", signals.e), ("before", signals.d))):
        half = np.clip(np.nan_to_num(signal[len(signal) // 2 :]), -1e100, 1e100)
        hz, power = welch(half, signals.sample_rate, nperseg=min(max(len(half) // 8, 64), len(half), 4096))
        axes.plot(hz[1:], 10 * np.log10(power[1:] + 1e-300), label=label, **line_style(number, markers=False))
    low, high = axes.get_ylim()
    axes.set(
        xlabel="Frequency (Hz)", ylabel="Power density (dB re 1/Hz)", ylim=(max(low, high - SPECTRUM_DEPTH_DB), high)
    )
    if len(hz) > 2:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    axes.legend(reverse=True)
    return figure


def _weights(found: Findings) -> Figure:
    figure, (axes,) = new_figure(size=SIZE)
    axes.plot(found.simulation.setup.optimum.weights, label="Wiener filter", color="#BBBBBB", linewidth=3)
    axes.plot(found.simulation.signals.w, label="adapted", **line_style(0, markers=False))
    axes.set(xlabel="Tap", ylabel="Weight")
    axes.legend()
    return figure


def _differences(found: Findings) -> Figure | None:
    ours = found.simulation.signals
    rivals = {
        f"{run.setup.arithmetic} − {found.simulation.setup.arithmetic}": run.signals.y for run in _runs(found)[1:]
    }
    if found.hil and found.hil.mode != "live" and len(found.hil.signals.y):
        rivals["device − simulation"] = found.hil.signals.y
    if not rivals:
        return None
    figure, (axes,) = new_figure(size=SIZE)
    power = float(np.mean(np.square(ours.y))) or 1.0
    for number, (label, y) in enumerate(rivals.items()):
        count = min(len(y), len(ours.y))
        times, apart = _in_time(np.square(y[:count] - ours.y[:count]), ours.sample_rate)
        none = ": none" * (not apart.any())
        axes.plot(times, 10 * np.log10(apart / power), label=label + none, **line_style(number + 1, markers=False))
    axes.set(xlabel="Time (s)", ylabel="Difference (dB re the output)")
    axes.legend()
    return figure
