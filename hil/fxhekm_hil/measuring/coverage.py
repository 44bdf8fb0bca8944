"""The frequencies at which a measurement says anything."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import ShortTimeFFT, get_window

from fxhekm.internals import columns, fir
from fxhekm.support import Floats
from fxhekm_hil.measuring.path_fits import Loudspeaker

SEGMENTS = 8  # end to end at least, so that unrelated sounds show a coherence near 0
FINEST_HZ = 4.0
ABOVE_ROUNDING = 10.0  # in power, as are the next two
BELOW_STRONGEST = 1e-5
LEAST_COHERENCE = 0.3
WIDEST_GAP = 2 ** (1 / 3)  # a narrower notch is part of its band


@dataclass(frozen=True, eq=False)
class Coverage:
    """Spectra over `hz`, with a column for each channel. Powers are densities, with full scale at 1."""

    hz: Floats
    reference_power: Floats
    error_power: Floats
    noise_coherence: Floats  # of each error microphone with all the references
    probe_coherence: Floats  # of each loudspeaker with the error microphones
    excited_hz: tuple[tuple[float, float], ...]  # the bands in which the noise showed the primary path

    @property
    def excited(self) -> Floats:
        """1 inside those bands, and NaN elsewhere."""
        inside = sum((low <= self.hz) & (self.hz <= high) for low, high in self.excited_hz)
        return np.where(np.broadcast_to(inside, self.hz.shape), 1.0, np.nan)


def coverage_of(
    x: Floats, d: Floats, primary: Floats | None, probes: Sequence[Loudspeaker], sample_rate: float, step: float
) -> Coverage:
    """`x` and `d` are the noise, and `step` is one bit of the ADC."""
    hz, errors = _spectra(d, sample_rate)
    of_probe, error_power = np.column_stack([_probed(one, hz, sample_rate) for one in probes]), _power(errors)
    if primary is None:
        return Coverage(hz, error_power[:, :0], error_power, error_power[:, :0], of_probe, ())
    references = _spectra(x, sample_rate)[1]
    left = _spectra(d - columns(fir(primary, x)), sample_rate)[1]  # see `_probed`
    power, coherence = (
        _power(references),
        np.maximum(1 - (_power(left) - _explained(references, left)) / error_power, 0),
    )
    level, rounding = power.max(axis=1), step**2 / 12 / (sample_rate / 2)
    strong = level > max(ABOVE_ROUNDING * rounding, BELOW_STRONGEST * level.max())
    bands = _bands(hz, strong & (coherence.max(axis=1) > LEAST_COHERENCE))
    return Coverage(hz, power, error_power, coherence, of_probe, bands)


def _spectra(signal: Floats, sample_rate: float) -> tuple[Floats, Floats]:
    """The frequencies, and the spectra as [frequency, channel, segment]."""
    size = 2 ** int(np.log2(max(min(len(signal) / SEGMENTS, sample_rate / FINEST_HZ), 16)))
    window = get_window("blackmanharris", size)  # a strong tone must not seem to excite its neighbours
    transform = ShortTimeFFT(window, size // 4, sample_rate, fft_mode="onesided2X", scale_to="psd")
    whole = {"p0": transform.lower_border_end[1], "p1": transform.upper_border_begin(len(signal))[1]}
    return transform.f, transform.stft(columns(signal).T, **whole).transpose(1, 0, 2)


def _probed(one: Loudspeaker, at_hz: Floats, sample_rate: float) -> Floats:
    """From what the fitted path leaves, since a path that is long beside a segment would seem incoherent."""
    modelled = -columns(fir(one.secondary.taps, one.probe))
    (hz, explained), (_, left) = _spectra(modelled, sample_rate), _spectra(one.heard - modelled, sample_rate)
    explained, left = _power(explained).sum(axis=1), _power(left).sum(axis=1)
    return np.asarray(np.interp(at_hz, hz, explained / (explained + left)))


def _power(spectra: Floats) -> Floats:
    return np.asarray(np.mean(np.abs(spectra) ** 2, axis=2) + 1e-300)


def _explained(sources: Floats, responses: Floats) -> Floats:
    """The power of each response that lies in the span of the sources."""
    basis = np.linalg.qr(sources.transpose(0, 2, 1))[0]
    return np.asarray(np.sum(np.abs(responses @ basis.conj()) ** 2, axis=2) / responses.shape[2])


def _bands(hz: Floats, inside: Floats) -> tuple[tuple[float, float], ...]:
    bands: list[list[float]] = []
    for frequency in hz[np.flatnonzero(inside)].tolist():
        if bands and frequency <= max(bands[-1][1] * WIDEST_GAP, bands[-1][1] + 2.5 * hz[1]):
            bands[-1][1] = frequency
        else:
            bands.append([frequency if frequency > hz[1] else 0.0, frequency])  # 0 Hz itself has gone with the offset
    return tuple((low, high) for low, high in bands)
