"""How a run sounds at the error microphones: the figures that every command reports, each with one meaning."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from fxhekm.dsp.channels import columns, summed
from fxhekm.dsp.metrics import TINY, reduction_db
from fxhekm.dsp.spectra import power_spectrum
from fxhekm.support.arrays import Floats

MOMENT_SECONDS, MOMENT_BLOCKS = 0.1, 10
SETTLING_SECONDS = 0.5  # at the start there is no control yet, so the loudest moment would always be the noise's own
FRAME_SECONDS = 0.5
# A band is heard as new if it rises by this much, to this share of the residual and of the noise, both in dB(A).
RAISED_DB, RESIDUAL_SHARE, NOISE_SHARE = 10.0, 0.05, 1e-4
A_POLES_HZ = (20.598997, 107.65265, 737.86223, 12194.217)  # IEC 61672-1
NOMINAL_BANDS = (1, 1.25, 1.6, 2, 2.5, 3.15, 4, 5, 6.3, 8)  # in each decade
LOWEST_BAND, HIGHEST_BAND = 13, 43  # 20 Hz and 20 kHz; a band's centre is 10 to the power of a tenth of this


@dataclass(frozen=True)
class Levels:
    """Reductions are over the second half, and positive is quieter. What was not measured is NaN, or empty."""

    reduction_db: float  # of all that the error microphones hear, their powers summed
    reduction_dba: float = math.nan  # the same, A-weighted
    loudest_db: float = math.nan  # the loudest tenth of a second, above the loudest with no control
    microphones_db: tuple[float, ...] = ()  # the reduction at each; NaN at one that has no noise
    bands_db: Mapping[float, float] = field(default_factory=dict)  # the reduction in each third octave, by its Hz
    raised_hz: float | None = None  # a third octave that control makes much louder, and that can be heard
    silent: bool = False  # there was no noise to cancel

    def summary(self) -> dict[str, Any]:
        """As JSON gives them."""
        bands = [{"hz": hz, "reduction_db": db} for hz, db in self.bands_db.items()]
        figures = {name: getattr(self, name) for name in ("reduction_db", "reduction_dba", "loudest_db")}
        return figures | {"microphones_db": list(self.microphones_db), "third_octaves": bands}

    def describe(self) -> list[str]:
        """As text gives them."""
        weighted = "" if math.isnan(self.reduction_dba) else f", or {self.reduction_dba:z.1f} dB(A)"
        lines = [f"Reduction in the second half: {self.reduction_db:z.1f} dB{weighted}."]
        if len(self.microphones_db) > 1:
            each = ("no noise" if math.isnan(db) else f"{db:z.1f} dB" for db in self.microphones_db)
            lines.append(f"At each microphone: {', '.join(each)}.")
        if not math.isnan(self.loudest_db):
            side = "above" if self.loudest_db > 0 else "below"
            lines.append(f"Loudest moment: {abs(self.loudest_db):z.1f} dB {side} the loudest with no control.")
        heard = {hz: db for hz, db in self.bands_db.items() if math.isfinite(db)}
        if any(abs(db) >= 0.05 for db in heard.values()) and not self.silent:
            best, worst = max(heard, key=heard.__getitem__), min(heard, key=heard.__getitem__)
            lines.append(
                f"Reduction by third octave: from {heard[worst]:z.1f} dB at {worst:g} Hz "
                f"to {heard[best]:z.1f} dB at {best:g} Hz."
            )
        return lines


def levels_of(d: Floats, e: Floats, sample_rate: float) -> Levels:
    """Compare the error microphones without control, `d`, and with it, `e`."""
    if len(e) < 4:
        return Levels(reduction_db(d, e))
    size = _frame_size(len(e) - len(e) // 2, sample_rate)
    weights, (centres, edges) = _a_weights(size, sample_rate), _bands(size, sample_rate)
    before, after = (power_spectrum(signal[len(signal) // 2 :], size) for signal in (d, e))
    bands = _ratio_db(_in_bands(before, edges), _in_bands(after, edges))
    loud = _in_bands(after * weights, edges)
    loud *= (bands < -RAISED_DB) & (loud > max(RESIDUAL_SHARE * after @ weights, NOISE_SHARE * before @ weights))
    pairs = zip(columns(d).T, columns(e).T, strict=True)
    each = tuple(reduction_db(one, left) if one[len(one) // 2 :].any() else math.nan for one, left in pairs)
    return Levels(
        reduction_db=reduction_db(d, e),
        reduction_dba=float(_ratio_db(before @ weights, after @ weights)),
        loudest_db=float(_ratio_db(_loudest(e, sample_rate), _loudest(d, sample_rate))),
        microphones_db=each,
        bands_db=dict(zip(centres, bands.tolist(), strict=True)),
        raised_hz=centres[np.argmax(loud)] if (loud > 0).any() else None,
        silent=all(map(math.isnan, each)),
    )


def third_octaves(signal: Floats, sample_rate: float) -> dict[float, float]:
    """The power in each band, by its nominal centre."""
    size = _frame_size(len(signal), sample_rate)
    centres, edges = _bands(size, sample_rate)
    return dict(zip(centres, _in_bands(power_spectrum(signal, size), edges).tolist(), strict=True))


def a_weighting(hz: Floats) -> Floats:
    """The gain in power, which is 1 at 1 kHz."""
    squares = np.square(np.r_[hz, 1000.0])
    low, lower_middle, upper_middle, high = (squares + pole**2 for pole in A_POLES_HZ)
    gains = squares**4 / (low**2 * lower_middle * upper_middle * high**2)
    return np.asarray(gains[:-1] / gains[-1])


def _frame_size(samples: int, sample_rate: float) -> int:
    return 1 << max(int(min(2 * FRAME_SECONDS * sample_rate, samples / 3)).bit_length() - 1, 1)


@lru_cache(8)
def _a_weights(size: int, sample_rate: float) -> Floats:
    return a_weighting(np.arange(size // 2 + 1) * float(sample_rate) / size)


@lru_cache(8)
def _bands(size: int, sample_rate: float) -> tuple[list[float], list[int]]:
    """The centres of the bands that are two bins wide or more and end below half the rate, and each one's first bin."""

    def edge(band: int) -> float:
        return float(10 ** ((band - 0.5) / 10) * size / sample_rate)

    bands = [k for k in range(LOWEST_BAND, HIGHEST_BAND + 1) if edge(k) + 2 <= edge(k + 1) <= size / 2]
    centres = [float(round(NOMINAL_BANDS[k % 10] * 10 ** (k // 10), 1)) for k in bands]
    return centres, [math.ceil(edge(k)) for k in (*bands, bands[-1] + 1)] if bands else [0]


def _in_bands(power: Floats, edges: list[int]) -> Floats:
    return np.add.reduceat(power, edges)[:-1]


def _loudest(signal: Floats, sample_rate: float) -> float:
    power = summed(np.square(signal[min(round(SETTLING_SECONDS * sample_rate), len(signal) // 2) :]))
    block = max(round(MOMENT_SECONDS * sample_rate / MOMENT_BLOCKS), 1)
    blocks = np.add.reduceat(power, np.arange(0, len(power), block))
    return float(np.convolve(blocks, np.ones(MOMENT_BLOCKS)).max())


def _ratio_db(one: Any, other: Any) -> Floats:
    return np.asarray(10 * (np.log10(one + TINY**2) - np.log10(other + TINY**2)))
