"""Acoustic paths at the design's rate: placed on one time axis, resampled, and trimmed."""

import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from fxhekm.dsp.channels import padded, plain
from fxhekm.readers.envelope import RISE_S, arrival, noise_before_onset, onset, percent, share, useful_length
from fxhekm.readers.formats import check_audible, read_channels
from fxhekm.readers.measurement import Measurement, Source
from fxhekm.readers.resampling import PHASE_BAND, check_ratio, resample_response
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_PATH_TAPS, MAX_RESPONSE_SAMPLES, check_limit

logger = logging.getLogger(__name__)

PLAUSIBLE_LATENCY_S = 0.05  # 17 m of air
_SPEED_OF_SOUND = 343.0  # m/s
_LEAD_IN_S = 0.1  # silence this long before every path was put there by the measuring program
_NOTABLE_LOSS = 0.01  # of the energy: a warning
_UNACCEPTABLE_LOSS = 0.1  # a refusal
_EXAMINED_TAPS = 4 * MAX_PATH_TAPS  # enough to see the noise floor beyond the longest path


@dataclass(frozen=True, eq=False)
class _Path:
    label: str  # the design's key and the file's name
    origin: str  # likewise, in full, for a refusal
    samples: Floats
    rate: float
    time_zero: float  # in stored samples
    stated: bool  # whether the file or the user placed t = 0
    verbatim: bool  # short, and already at the design's rate

    @property
    def latency_s(self) -> float:
        return (arrival(self.samples) - self.time_zero) / self.rate

    @property
    def onset_s(self) -> float:
        return (onset(self.samples, self.rate) - self.time_zero) / self.rate


def load_responses(sources: Mapping[str, Source | Floats], sample_rate: float) -> dict[str, Floats]:
    """Acoustic paths by name, as taps from t = 0 at `sample_rate`. Load them together to keep their relative delay.

    An array, or a short response that needs no resampling, comes back as it is. Only if another path begins before its
    t = 0 are they all delayed alike, with a warning. A source of several channels gives (taps, outputs, inputs).
    """
    grids = {key: _read(key, source, sample_rate) for key, source in sources.items() if isinstance(source, Source)}
    paths = [path for grid in grids.values() for row in grid for path in row if path]
    shift = _common_shift(paths, sample_rate, all_files=len(grids) == len(sources))
    loaded = {}
    for key, source in sources.items():
        if isinstance(source, Source):
            loaded[key] = _matrix(grids[key], shift, sample_rate)
        else:
            loaded[key] = padded(np.asarray(source), shift) if shift else source
    return loaded


def _matrix(grid: list[list[_Path | None]], shift: int, sample_rate: float) -> Floats:
    def placed(path: _Path) -> Floats:
        with _naming(path.origin):
            return _taps(replace(path, time_zero=path.time_zero - shift * path.rate / sample_rate), sample_rate)

    taps = [placed(path) if path else np.zeros(1) for row in grid for path in row]
    length = max(map(len, taps))
    return plain(np.column_stack([padded(one, after=length - len(one)) for one in taps]).reshape(length, len(grid), -1))


def latency_warning(latency_s: float) -> str | None:
    """What to tell the user of a response that arrives `latency_s` after t = 0, if that is implausible."""
    if latency_s <= PLAUSIBLE_LATENCY_S:
        return None
    return (
        f"its latency, {1000 * latency_s:.0f} ms or {_SPEED_OF_SOUND * latency_s:.0f} m of air, is implausible for an "
        "acoustic path. If the file has a lead-in, set `time_zero` to the sample at which t = 0."
    )


@contextmanager
def _naming(prefix: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}: {error}") from error


def _read(key: str, source: Source, sample_rate: float) -> list[list[_Path | None]]:
    """None is a silent path, which a matrix may have."""
    with _naming(key):
        rows = read_channels(source)
        check_audible(channels := [stored for row in rows for stored in row], source)
    return [
        [
            _path(f"{key}[{m}][{k}]" if len(channels) > 1 else key, stored, source, sample_rate)
            if stored.peak
            else None
            for k, stored in enumerate(row)
        ]
        for m, row in enumerate(rows)
    ]


def _path(key: str, stored: Measurement, source: Source, sample_rate: float) -> _Path:
    rate, time_zero = stored.sample_rate or sample_rate, stored.time_zero or 0.0
    with _naming(origin := f"{key}: {source.file}"):
        check_limit(len(stored.samples), MAX_RESPONSE_SAMPLES, "samples of impulse response")
        check_ratio(rate, sample_rate)
        if not np.any(stored.samples[max(0, math.ceil(time_zero - _LEAD_IN_S * rate)) :]):
            raise InputError(f"t = 0 is at sample {time_zero:g}, after the response has ended. Correct `time_zero`.")
    label = f"{key} ({source.file.name})"
    if stored.gain != 1 and source.gain is None:
        logger.info("%s: multiplied by %g, to undo the scaling that the file states.", label, stored.gain)
    verbatim = rate == sample_rate and time_zero == 0 and len(stored.samples) <= MAX_PATH_TAPS
    return _Path(label, origin, stored.samples * stored.gain, rate, time_zero, stored.time_zero is not None, verbatim)


def _common_shift(paths: list[_Path], sample_rate: float, all_files: bool) -> int:
    """The taps by which to delay every path. The best controller, P / S, does not change."""
    if not paths:
        return 0
    early = [path for path in paths if _begins_early(path)]
    if early:
        first = min(early, key=lambda path: path.onset_s)
        if -first.onset_s > _LEAD_IN_S:
            raise InputError(
                f"{first.label}: the response begins {-1000 * first.onset_s:.0f} ms before t = 0, which no path can. "
                "Set `time_zero` to the sample at which the loudspeaker was driven."
            )
        shift = math.ceil(-first.onset_s * sample_rate - 1e-6)
        logger.warning(
            "%s: the response begins before t = 0, so every path is delayed by %.3g ms. If t = 0 was put at the peak, "
            "the true latency is lost and the controller may howl: measure with a timing reference.",
            *(first.label, 1000 * shift / sample_rate),
        )
        return shift
    lead_in_s = min(path.onset_s for path in paths)
    if all_files and lead_in_s > _LEAD_IN_S and not any(path.stated or path.verbatim for path in paths):
        logger.warning(
            "%s: no t = 0 is stated, and a latency of %.0f ms is implausible, so that lead-in is trimmed from every "
            "path. Their relative delay is kept, but the true latency is unknown: set `time_zero`.",
            *(", ".join(path.label for path in paths), 1000 * lead_in_s),
        )
        return -math.floor((lead_in_s - RISE_S / 5) * sample_rate)
    if any(path.time_zero > 0 for path in paths):
        for path in paths:
            if not path.stated:
                logger.warning(
                    "%s: it states no t = 0, unlike another path, so its first sample is taken. If it has a lead-in, "
                    "their relative delay is wrong: set `time_zero`.",
                    path.label,
                )
    return 0


def _begins_early(path: _Path) -> bool:
    return share(path.samples[arrival(path.samples) : max(0, math.floor(path.time_zero))], path.samples) > _NOTABLE_LOSS


def _taps(path: _Path, sample_rate: float) -> Floats:
    doubt = latency_warning(path.latency_s)
    if path.latency_s * sample_rate >= MAX_PATH_TAPS:
        raise InputError(f"it arrives after the limit of {MAX_PATH_TAPS:,} taps: {doubt or 'lower the sample rate.'}")
    if doubt:
        logger.warning("%s: %s", path.label, doubt)
    if path.verbatim and path.time_zero == 0:
        return path.samples

    ratio = sample_rate / path.rate
    start = max(0, math.floor(path.time_zero + 1e-3))
    stop = max(start + 1, math.ceil(path.time_zero + _EXAMINED_TAPS / ratio))
    kept, offset = path.samples[start:stop], path.time_zero - start
    if not np.any(kept):
        raise InputError(f"nothing follows t = 0, at sample {path.time_zero:g}. Correct `time_zero`.")
    if start:
        lead_in = share(path.samples[:start], path.samples)
        _report(path, f"trimmed {start:,} samples ({1000 * start / path.rate:.4g} ms) before t = 0", lead_in)
    if quiet := noise_before_onset(kept, path.rate):
        _report(path, f"zeroed {quiet:,} samples of noise before the sound arrives", share(kept[:quiet], kept))
        kept = np.pad(kept[quiet:], (quiet, 0))
    if ratio == 1 and abs(offset - round(offset)) < 1e-3:
        taps = np.pad(kept, (-round(offset), 0))
    else:
        taps = _resampled(path, kept, offset, sample_rate)

    length = min(useful_length(taps), MAX_PATH_TAPS)
    beyond = share(path.samples[stop:], path.samples)
    lost = beyond + (1 - beyond) * share(taps[length:], taps)
    if lost > _UNACCEPTABLE_LOSS:
        raise InputError(
            f"{lost:.0%} of its energy lies beyond {length:,} taps ({length / sample_rate:.3g} s), and the limit is "
            f"{MAX_PATH_TAPS:,} taps. Check that it is an impulse response and not a recording; then window it, or "
            "lower the design's sample rate."
        )
    if length < len(taps) or beyond:
        _report(path, f"trimmed to {length:,} taps ({1000 * length / sample_rate:.4g} ms)", lost)
    return taps[:length].copy()


def _resampled(path: _Path, samples: Floats, time_zero: float, sample_rate: float) -> Floats:
    ratio, peak = sample_rate / path.rate, float(np.max(np.abs(samples)))
    taps, error = resample_response(samples / peak, time_zero, ratio)
    lost = max(0.0, 1 - float(np.sum(taps**2) * ratio / np.sum((samples / peak) ** 2)))
    band = min(path.rate, sample_rate) / 2
    action = f"resampled from {path.rate:g} to {sample_rate:g} Hz" if ratio != 1 else "moved by part of a sample"
    logger.info("%s: %s, which loses %s of its energy, near and above %g Hz.", path.label, action, percent(lost), band)
    if error > 0.05:
        logger.warning(
            "%s: it starts too soon after t = 0 to be resampled exactly: its gain is kept, but its phase only below "
            "%g Hz. Check that the measurement includes the path's delay, or work at its own rate.",
            *(path.label, PHASE_BAND * band),
        )
    return taps * peak


def _report(path: _Path, action: str, lost: float) -> None:
    level = logging.WARNING if lost > _NOTABLE_LOSS else logging.INFO
    logger.log(level, "%s: %s, which loses %s of its energy.", path.label, action, percent(lost))
