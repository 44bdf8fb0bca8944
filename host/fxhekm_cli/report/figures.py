"""The report's pictures."""

import io
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.signal import welch

from fxhekm import Simulation
from fxhekm.support import GUIDE, Floats, block_means, line_style, new_figure
from fxhekm_cli.report.findings import Findings

SIZE = (5.6, 3.5)  # inches
POINTS = 500
LOWEST_HZ = 10.0
MAX_LABELS = 8
SPECTRUM_DEPTH_DB = 80


def figures(found: Findings) -> Iterator[tuple[str, bytes]]:
    """Each picture's title, and its PNG image."""
    drawings = {
        "Noise reduction over time": _reduction,
        "Reduction at each microphone": _microphones,
        "Reduction on each variant of the plant": _variants,
        "Spectra at the error microphone, second half": _spectra,
        "Reduction by third octave, second half": _bands,
        "Coherence: the share of the noise that the reference explains": _coherence,
        "What the feedback loop does to each frequency": _loop,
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
    figure, axes = _over_time(found, {run.setup.arithmetic: run.course() for run in _runs(found)})
    run, whole = found.simulation, axes.get_xaxis_transform()
    rate = run.signals.sample_rate
    axes.axhline(found.feasibility.bound_db, label="Wiener bound" + " at the start" * bool(run.passages), **GUIDE)
    for label, colour, during in (
        ("muted", "#CCCCCC", run.muted & ~run.tracking),
        ("tracking", "#F5D9A0", run.tracking),
    ):
        if during.any():
            times, share = _in_time(during.astype(float), rate)
            axes.fill_between(times, 0, 1, where=list(share > 0), color=colour, transform=whole, label=label, lw=1)
    return _with_legend(figure)


def _microphones(found: Findings) -> Figure | None:
    run = found.simulation
    curves = {f"microphone {k + 1}": run.course(k) for k in range(run.setup.scenario.microphones)}
    return _with_legend(_over_time(found, {"sum": run.course(), **curves})[0]) if len(curves) > 1 else None


def _variants(found: Findings) -> Figure | None:
    curves = {name.replace("$", r"\$"): run.course() for name, run in found.simulation.variants.items()}
    return _with_legend(_over_time(found, {"as designed": found.simulation.course(), **curves})[0]) if curves else None


def _over_time(found: Findings, curves: Mapping[str, tuple[Floats, Floats]]) -> tuple[Figure, Axes]:
    figure, (axes,) = new_figure(size=SIZE)
    for number, (label, curve) in enumerate(curves.items()):
        axes.plot(*curve, label=label, **line_style(number))
    for number, passage in enumerate(found.simulation.passages):
        span = [passage.at_seconds, passage.at_seconds + passage.ramp_seconds]
        style: dict[str, Any] = {"color": "black", "transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(span, [0, 0], marker="^", markevery=[0], lw=3, label=None if number else "a change", **style)
    axes.axhline(0, color="black", linewidth=0.6)
    seconds = len(found.simulation.signals.e) / found.simulation.signals.sample_rate
    axes.set(xlabel="Time (s)", ylabel="Reduction (dB)", xlim=(0, seconds))
    return figure, axes


def _with_legend(figure: Figure) -> Figure:
    """Above the curves, which may run anywhere."""
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize="small")
    return figure


def _in_frequency(axes: Axes, top_hz: float, label: str) -> None:
    axes.set(xlabel="Frequency (Hz)", ylabel=label, xscale="log", xlim=(min(LOWEST_HZ, top_hz / 100), top_hz))
    axes.xaxis.set_major_formatter("{x:g}")


def _spectra(found: Findings) -> Figure:
    figure, (axes,) = new_figure(size=SIZE)
    signals = found.simulation.signals
    for number, (label, signal) in enumerate((("after", signals.e), ("before", signals.d))):
        half = np.clip(np.nan_to_num(signal[len(signal) // 2 :]), -1e100, 1e100).reshape(-1, signal[0].size)
        size = min(max(len(half) // 8, 64), len(half), max(round(signals.sample_rate / 2), 4096))
        hz, power = welch(half, signals.sample_rate, nperseg=size, axis=0)
        axes.plot(
            hz[1:], 10 * np.log10(power[1:].sum(axis=1) + 1e-300), label=label, **line_style(number, markers=False)
        )
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, high - SPECTRUM_DEPTH_DB), high)
    _in_frequency(axes, signals.sample_rate / 2, "Power density (dB re 1/Hz)")
    return _with_legend(figure)


def _bands(found: Findings) -> Figure | None:
    if not (bands := found.simulation.levels.bands_db):
        return None
    figure, (axes,) = new_figure(size=SIZE)
    heights = np.nan_to_num(list(bands.values()), posinf=0, neginf=0)
    colours = [line_style(int(db < 0))["color"] for db in heights]
    axes.bar([f"{hz:g}" if hz < 1000 else f"{hz / 1000:g}k" for hz in bands], heights, color=colours)
    axes.tick_params("x", labelrotation=90, labelsize="small")
    axes.grid(False, axis="x")
    axes.set(xlabel="Band (Hz)", ylabel="Reduction (dB)")
    return figure


def _coherence(found: Findings) -> Figure | None:
    if not found.feasibility.coherence:
        return None
    figure, (axes,) = new_figure(size=SIZE)
    hz, explained, power = found.feasibility.coherence
    axes.axvspan(*found.feasibility.band_hz, color="#EEEEEE", label="the noise's band", zorder=0)
    axes.plot(hz, explained, label="coherence", **line_style(0, markers=False))
    axes.plot(hz, np.cumsum(power) / power.sum(), label="share of the noise below", **line_style(1, markers=False))
    axes.set_ylim(0, 1.02)
    _in_frequency(axes, float(hz[-1]), "Share of the power")
    return _with_legend(figure)


def _loop(found: Findings) -> Figure | None:
    if not ((loop := found.simulation.loop) and loop.stable):
        return None
    figure, (axes,) = new_figure(size=SIZE)
    top = found.simulation.setup.controller.sample_rate / 2
    hz = np.linspace(0, top, len(loop.gains))
    axes.plot(hz[1:], 20 * np.log10(loop.gains[1:]), **line_style(0, markers=False))
    axes.axhline(loop.amplification_db, **GUIDE)
    axes.axhline(0, color="black", linewidth=0.6)
    _in_frequency(axes, top, "Amplification (dB)")
    return figure


def _weights(found: Findings) -> Figure:
    figure, (axes,) = new_figure(size=SIZE)
    weights = found.simulation.signals.w
    if weights.ndim == 1 and found.simulation.setup.controller.structure == "feedforward":
        axes.plot(found.simulation.setup.optimum.weights, label="Wiener filter", color="#BBBBBB", linewidth=3)
    filters = weights.reshape(len(weights), -1)
    for number, (taps, place) in enumerate(zip(filters.T, np.ndindex(weights.shape[1:]), strict=True)):
        label = f"input {place[1] + 1} to output {place[0] + 1}" if place else "adapted"
        axes.plot(taps, label=label if number < MAX_LABELS else None, **line_style(number, markers=False))
    axes.set(xlabel="Tap", ylabel="Weight")
    axes.legend(fontsize="small")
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
        squares = np.square(y[:count] - ours.y[:count]).reshape(count, -1).mean(axis=1)
        times, apart = _in_time(squares, ours.sample_rate)
        none = ": none" * (not apart.any())
        axes.plot(times, 10 * np.log10(apart / power), label=label + none, **line_style(number + 1, markers=False))
    axes.set(xlabel="Time (s)", ylabel="Difference (dB re the output)")
    axes.legend()
    return figure
