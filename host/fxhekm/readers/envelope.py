"""Where a measured response begins and ends, amid its noise."""

import numpy as np

from fxhekm.support.arrays import Floats
from fxhekm.support.limits import MAX_RESPONSE_SAMPLES

RISE_S = 0.01  # the longest that a response takes from its onset to its arrival
_ONSET_LEVEL = 1 / 300  # of the peak: -50 dB
_NEGLIGIBLE_TAIL = 1e-8  # of the energy
_SHORTEST_WITH_FLOOR = 2048  # taps; a shorter response is cheap to keep, and too short to show a noise floor


def arrival(samples: Floats) -> int:
    """The first sample that reaches a tenth of the peak and stands clear of the noise."""
    size = np.abs(samples)
    peak = size.max()
    return int(np.argmax(size >= np.clip(10 * np.median(size), peak / 10, peak / 2)))


def onset(samples: Floats, rate: float) -> int:
    """Where the rise to the arrival begins."""
    end = arrival(samples)
    start = max(0, end - round(RISE_S * rate))
    return start + int(np.argmax(np.abs(samples[start : end + 1]) >= np.max(np.abs(samples)) * _ONSET_LEVEL))


def noise_before_onset(samples: Floats, rate: float) -> int:
    """How many samples at the start of a long measurement are only its noise, which differs from export to export."""
    count = onset(samples, rate) - round(RISE_S / 5 * rate)
    if count <= 0 or len(samples) < rate / 4 or not np.any(samples[:count]):
        return 0
    faint = np.max(np.abs(samples[:count])) < _ONSET_LEVEL * np.max(np.abs(samples))
    return count if faint and share(samples[:count], samples) < 1e-4 else 0


def useful_length(samples: Floats) -> int:
    """The length after which there is nothing but noise, or next to no energy."""
    power = (samples / np.max(np.abs(samples))) ** 2
    remaining = np.cumsum(power[::-1])[::-1]
    length = int(np.count_nonzero(remaining > _NEGLIGIBLE_TAIL * remaining[0]))
    if length <= _SHORTEST_WITH_FLOOR:
        return length
    blocks = np.array([block.mean() for block in np.array_split(power[length // 2 : length], 16)])
    if np.median(blocks[:8]) > 3 * np.median(blocks[8:]):
        return length  # still decaying
    # Keep taps for as long as they bring, on balance, more response than noise.
    end = int(np.argmax(np.cumsum(power[:length] - 2 * np.median(blocks)))) + 1
    return end if end < length and remaining[end] < 0.1 * remaining[0] else length


def share(part: Floats, whole: Floats) -> float:
    """The energy of `part` over that of `whole`."""
    peak = np.max(np.abs(whole))
    return float(np.sum((part / peak) ** 2) / np.sum((whole / peak) ** 2))


def percent(fraction: float) -> str:
    """To two digits, without the exponent that "%.2g" gives 100."""
    return f"{float(f'{100 * fraction:.2g}'):g}%"


def response_span(samples: Floats) -> tuple[int, int] | None:
    """The part worth a close look, if the samples look like an impulse response: short, or one burst."""
    if len(samples) <= 2048:
        return 0, len(samples)
    if len(samples) > MAX_RESPONSE_SAMPLES:
        return None
    first = arrival(samples)
    if share(samples[first : first + len(samples) // 4], samples) < 0.6:
        return None
    energy = np.cumsum((samples[first:] / np.max(np.abs(samples))) ** 2)
    length = max(64, int(np.searchsorted(energy, 0.98 * energy[-1])))
    return max(0, first - length // 4), min(len(samples), first + length)
