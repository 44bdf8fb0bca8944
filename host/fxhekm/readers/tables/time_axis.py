"""The sample rate of a column of times, which were usually rounded when they were printed."""

from collections.abc import Iterator

import numpy as np

from fxhekm.support.arrays import Floats

AUDIO_RATES = (2e3, 4e3, 8e3, 11025.0, 12e3, 12.8e3, 16e3, 22050.0, 24e3, 25.6e3, 32e3, 44.1e3, 48e3, 51.2e3, 64e3,
               88.2e3, 96e3, 176.4e3, 192e3)  # fmt: skip
SLOWEST_LIKELY_RATE = 200.0  # Hz; a lower one was probably stated in another unit
_JITTER = 0.02  # of a step: what a logger's clock may add to the rounding
_PROBE_SIZE = 2048


def rate_from_interval(interval: float) -> float:
    """1 / `interval`, without the error left by printing the interval to a few digits."""
    rate = 1 / interval
    return next((usual for usual in AUDIO_RATES if abs(rate / usual - 1) < 2e-4), float(f"{rate:.10g}"))


def printed_rate(interval: float) -> tuple[float, bool]:
    """The rate of an interval that an instrument printed, and whether so few digits leave it in doubt."""
    rate, (digits, _, exponent) = 1 / interval, f"{interval:.11e}".partition("e")
    if abs(float(f"{rate:.5g}") / rate - 1) < 1e-9:
        return float(f"{rate:.5g}"), False
    slack = 0.51 * 10.0 ** (int(exponent) - max(2, len(digits.rstrip("0")) - 2))
    of_analysers = sorted((2.0**k * 10**j for k in range(6, 21) for j in range(3)), key=lambda r: abs(r - rate))
    likely = (
        *AUDIO_RATES,
        of_analysers[0],
        float(f"{rate:.2g}"),
        float(f"{rate:.4g}") if slack < 1e-5 * interval else 0,
    )
    rate = next(
        (usual for usual in likely if usual and abs(1 / usual - interval) <= slack), rate_from_interval(interval)
    )
    return rate, slack > 2e-4 * interval


def rises(values: Floats) -> bool:
    """Whether the values climb as an axis does, give or take a few faults or coarse rounding."""
    steps = np.diff(values)
    return bool(len(steps) and np.sum(steps < 0) <= len(steps) // 10 and np.mean(steps > 0) > 0.75)


def even_rate(times: Floats) -> float | None:
    """The roundest rate, in samples per unit of `times`, that explains every time; None if the steps are uneven."""
    if len(times) < 2 or not 1e-30 < times[-1] - times[0] <= np.ptp(times) < 1e30:
        return None
    probe = np.unique(np.linspace(0, len(times) - 1, _PROBE_SIZE).astype(np.int64))
    step = float(times[-1] - times[0]) / (len(times) - 1)
    resolution, digits = _printed_precision(times[probe])
    single = bool(np.all(times[probe] == times[probe].astype(np.float32)))

    def fits(rate: float, index: Floats, values: Floats, jitter: float) -> bool:
        rounding = np.maximum(resolution, 10.0 ** (_exponents(values) - digits + 1))
        if resolution > step / 2 and not _is_audio_rate(rate):
            rounding = np.zeros_like(values)  # rounding as coarse as a step would pass for a missing row
        noise = np.minimum(np.abs(values) * (2e-7 if single else 1e-15), step / 4)
        exact = np.abs(1 / rate / resolution - round(1 / rate / resolution)) < 1e-6 and resolution > step / 2
        slack = (0 if exact else rounding / 2) + noise + jitter * step
        offsets = values - index / rate
        return bool(np.max(offsets - slack) <= np.min(offsets + slack))

    for jitter in (1e-6, _JITTER):
        for rate in _candidates(step, float(1 / np.polyfit(probe, times[probe] - times[0], 1)[0].clip(step / 2))):
            if fits(rate, probe.astype(np.float64), times[probe], jitter) and fits(
                rate, np.arange(len(times), dtype=np.float64), times, jitter
            ):
                return rate
    return None


def coarse_rate(times: Floats) -> float | None:
    """The round rate of times that are printed with so few digits that they repeat, as some oscilloscopes' are."""
    steps = np.diff(times)
    if len(times) < 100 or np.any(steps < 0) or np.mean(steps == 0) < 0.1 or not 1e-30 < np.ptp(times) < 1e30:
        return None
    _, digits = _printed_precision(times[:: len(times) // _PROBE_SIZE + 1])
    rounding = np.maximum(10.0 ** (_exponents(times) - digits + 1), np.min(steps[steps > 0])) * 0.5001
    for rate in (float(f"{(len(times) - 1) / np.ptp(times):.{count}g}") for count in (1, 2, 3)):
        offsets = times - np.arange(len(times)) / rate
        if np.max(offsets - rounding) <= np.min(offsets + rounding):
            return rate
    return None


def coarse_start(times: Floats, step: float) -> float:
    """The first of such times, to the nearest step. Their rounding averages out."""
    return step * float(np.round(np.mean(times / step - np.arange(len(times)))))


def worst_step(times: Floats) -> tuple[int, float, float]:
    """The index of the time that follows the oddest step, that step, and the usual one."""
    steps = np.diff(times)
    usual = float(np.median(steps))
    worst = int(np.argmax(np.abs(steps - usual)))
    return worst + 1, float(steps[worst]), usual


def _candidates(step: float, fitted_rate: float) -> Iterator[float]:
    """Rates near 1 / `step`, the likeliest first."""
    in_each_unit = [rate * unit for unit in (1, 1e-3, 1e-6, 1e-9) for rate in AUDIO_RATES]
    yield from sorted((rate for rate in in_each_unit if abs(rate * step - 1) < 0.02), key=lambda r: abs(r * step - 1))
    for digits in range(1, 13):
        yield float(f"{fitted_rate:.{digits}g}")
        yield 1 / float(f"{step:.{digits}g}")
    yield 1 / step


def _is_audio_rate(rate: float) -> bool:
    return any(abs(rate / unit / usual - 1) < 1e-9 for unit in (1, 1e-3, 1e-6) for usual in AUDIO_RATES)


def _exponents(values: Floats) -> Floats:
    return np.asarray(np.floor(np.log10(np.maximum(np.abs(values), 1e-30))))


def _printed_precision(times: Floats) -> tuple[float, int]:
    """The last decimal place in use, and the most significant digits in use."""

    def whole(values: Floats) -> bool:
        return bool(np.all(np.abs(values - np.round(values)) <= 1e-14 * np.abs(values)))

    places = next((places for places in range(15) if whole(times * 10.0**places)), 15)
    mantissas = times / 10.0 ** _exponents(times)
    return 10.0**-places, next((digits for digits in range(1, 15) if whole(mantissas * 10.0 ** (digits - 1))), 17)
