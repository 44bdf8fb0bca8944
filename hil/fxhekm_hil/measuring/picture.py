"""A measurement as one figure: the paths, their frequency responses, the noise and the coherence."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from fxhekm.internals import PathFit, matrix
from fxhekm.support import Floats, line_style, new_figure
from fxhekm_hil.measuring.coverage import Coverage
from fxhekm_hil.measuring.takes import channel_name

ENDS = {"secondary": ("L", "E"), "feedback": ("L", "R"), "primary": ("R", "E")}
MOST_LABELS = 8
SPAN_DB = 60
UNEXCITED: dict[str, Any] = {"color": "#EEEEEE", "linewidth": 0, "zorder": 0}


def draw(paths: Mapping[str, PathFit], coverage: Coverage, sample_rate: float) -> Figure:
    """A row for each path, in the order of `ENDS`, and one for what they were measured with."""
    names = [name for name in ENDS if name in paths]
    several = any(fit.taps.ndim > 1 for fit in paths.values())
    title = "L: loudspeaker, R: reference, E: error microphone" * several
    figure, panels = new_figure(len(names) + 1, 2, title=title, size=(5.6, 2.7))
    for name, in_time, in_frequency in zip(names, panels[::2], panels[1::2], strict=False):
        _path(name, paths[name], coverage, sample_rate, in_time, in_frequency)
    _noise(coverage, panels[-2])
    _coherence(coverage, panels[-1])
    for axes in (*panels[1::2], panels[-2]):
        axes.set(xscale="log", xlim=(coverage.hz[1], coverage.hz[-1]), xlabel="Frequency (Hz)")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    for axes in panels:
        if 0 < len(axes.get_legend_handles_labels()[1]) <= MOST_LABELS + 1:
            axes.legend(fontsize="x-small", ncols=1 + (len(axes.lines) > 2), framealpha=0.7)
    return figure


def _path(name: str, fit: PathFit, coverage: Coverage, sample_rate: float, in_time: Axes, in_frequency: Axes) -> None:
    taps, (source, sink) = matrix(fit.taps), ENDS[name]
    size = 1 << max(2 * len(taps), 2 * len(coverage.hz)).bit_length()
    hz = np.fft.rfftfreq(size, 1 / sample_rate)
    responses = np.fft.rfft(taps, size, axis=0)
    levels = _db(np.abs(responses) ** 2)
    if name == "primary":
        known = np.interp(hz, coverage.hz, coverage.excited)[:, None, None]
        levels, taps = levels * known, np.fft.irfft(responses * np.nan_to_num(known), axis=0)[: len(taps)]
        in_frequency.fill_between(
            coverage.hz, 0, 1, ~(coverage.excited > 0), transform=in_frequency.get_xaxis_transform(), **UNEXCITED
        ).set_label("not excited by the noise")
    for number, (to, of) in enumerate(np.ndindex(taps.shape[1:])):
        style, label = _style(number), f"{source}{of + 1} to {sink}{to + 1}" if fit.taps.ndim > 1 else None
        in_time.plot(np.arange(len(taps)) * 1000 / sample_rate, taps[:, to, of], label=label, **style)
        in_frequency.plot(hz[1:], levels[1:, to, of], **style)
    part = ", in the bands that the noise excites" * (name == "primary")
    in_time.set(title=f"{name.capitalize()} path{part}", xlabel="Time (ms)")
    in_frequency.set(title=f"Its response; it fits to {fit.fit_db:.1f} dB", ylabel="Gain (dB)")
    if np.isfinite(levels[1:]).any():
        top = np.nanmax(levels[1:])
        in_frequency.set_ylim(np.clip(np.nanmin(levels[1:]) - 3, top - SPAN_DB, top - 20), top + 5)


def _noise(coverage: Coverage, axes: Axes) -> None:
    curves = [*_named("reference", coverage.reference_power), *_named("error microphone", coverage.error_power)]
    for number, (label, power) in enumerate(curves):
        axes.plot(coverage.hz[1:], _db(power[1:]), label=label, **_style(number))
    axes.set(title="The noise", ylabel="Density (dBFS/Hz)")


def _coherence(coverage: Coverage, axes: Axes) -> None:
    curves = [(f"noise at {name}", one) for name, one in _named("error microphone", coverage.noise_coherence)]
    curves += [(f"probe from {name}", one) for name, one in _named("loudspeaker", coverage.probe_coherence)]
    for number, (label, coherence) in enumerate(curves):
        axes.plot(coverage.hz[1:], coherence[1:], label=label, **_style(number))
    axes.set(title="Coherence: the part that a filter can explain", ylim=(0, 1.03))


def _named(kind: str, curves: Floats) -> Iterator[tuple[str, Floats]]:
    return ((channel_name(kind, number, curves.shape[1]), curve) for number, curve in enumerate(curves.T))


def _style(number: int) -> dict[str, Any]:
    return line_style(number, markers=False) | {"linewidth": 1.0}


def _db(power: Floats) -> Floats:
    return np.asarray(10 * np.log10(power + 1e-30))
