"""A picture of a measurement: its samples, their decay, and its spectrum."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from scipy import fft, signal

from fxhekm.readers.envelope import response_span
from fxhekm.readers.measurement import Measurement
from fxhekm.support.arrays import Floats
from fxhekm.support.plots import new_figure, save_figure

_POINTS = 3000
_RANGE_DB = 100


def plot_measurement(stored: Measurement, path: Path, title: str = "") -> None:
    """Write the picture to `path`, in the format that its suffix names."""
    figure, (wave, level, spectrum) = new_figure(3, title=title.encode(errors="replace").decode(), size=(9, 2.7))
    samples = stored.samples
    span = response_span(samples)
    start, stop = span or (0, len(samples))
    _draw_samples(wave, stored, start, stop)
    wave.set(title="Response" if span else "Recording", ylabel="Value as stored")

    index, low, high = _extremes(samples)
    level.plot(_times(stored, index), _decibels(np.maximum(high, -low)), linewidth=0.8)
    level.set(title="Level over the whole file", xlabel=wave.get_xlabel(), ylabel="Peak level (dB)")
    _draw_spectrum(spectrum, stored, is_response=span is not None)
    save_figure(figure, path)


def _times(stored: Measurement, index: Floats) -> Floats:
    return (index - (stored.time_zero or 0)) * (1000 / stored.sample_rate if stored.sample_rate else 1)


def _extremes(samples: Floats) -> tuple[Floats, Floats, Floats]:
    """The start, least and greatest value of each of a few thousand blocks, so that no peak is missed."""
    starts = np.arange(0, len(samples), len(samples) // _POINTS + 1)
    return starts.astype(np.float64), np.minimum.reduceat(samples, starts), np.maximum.reduceat(samples, starts)


def _decibels(magnitudes: Floats) -> Floats:
    floor = max(float(magnitudes.max()) * 10 ** (-_RANGE_DB / 20), np.finfo(float).tiny)
    return np.asarray(20 * np.log10(np.maximum(magnitudes, floor)))


def _draw_samples(axes: Axes, stored: Measurement, start: int, stop: int) -> None:
    index, low, high = _extremes(stored.samples[start:stop])
    times = _times(stored, index + start)
    axes.plot(times.repeat(2), np.column_stack([low, high]).ravel(), linewidth=0.8, marker="." * (stop - start < 80))
    if stored.time_zero is not None and start <= stored.time_zero < stop:
        axes.axvline(0, color="tab:red", linewidth=0.8, linestyle="--", label="t = 0")
        axes.legend()
    axes.set_xlabel("Time (ms)" if stored.sample_rate else "Sample")


def _draw_spectrum(axes: Axes, stored: Measurement, is_response: bool) -> None:
    rate, samples = stored.sample_rate or 1.0, stored.samples
    if is_response:
        size = 2 * fft.next_fast_len(max(len(samples), 4096) // 2 + 1)
        frequencies, magnitudes = fft.rfftfreq(size, 1 / rate), np.abs(fft.rfft(samples, size))
        axes.set(title="Frequency response", ylabel="Gain (dB)")
    else:
        pieces = np.array_split(samples, len(samples) // 2**20 + 1)  # bounds the memory that Welch's method takes
        estimates = [signal.welch(piece, rate, nperseg=min(len(samples), 8192)) for piece in pieces]
        frequencies, magnitudes = estimates[0][0], np.sqrt(np.mean([power for _, power in estimates], axis=0))
        axes.set(title="Spectrum", ylabel="Power density (dB)")
    shown = np.unique(np.geomspace(max(1, len(frequencies) // 5000), len(frequencies) - 1, _POINTS).astype(np.int64))
    axes.semilogx(frequencies[shown], _decibels(magnitudes[shown]), linewidth=0.8)
    axes.set_xlabel("Frequency (Hz)" if stored.sample_rate else "Frequency (cycles per sample)")
