"""Recordings at the design's rate."""

import logging
import math

import numpy as np

from fxhekm.readers.envelope import percent
from fxhekm.readers.formats import read_channels
from fxhekm.readers.measurement import Measurement, Source
from fxhekm.readers.resampling import RINGING, check_ratio, resample_recording
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_SAMPLES, check_limit

logger = logging.getLogger(__name__)


def load_recording(source: Source, sample_rate: float, max_samples: int | None = None) -> Floats:
    """At most `max_samples` of a recording at `sample_rate`, with its amplitude kept.

    A file that stores no rate is taken to be at `sample_rate`, and comes back as stored. Several channels come
    back as (samples, channels), as long as the shortest.
    """

    def needed(rate: float) -> int:
        ratio = rate / sample_rate
        return math.ceil((max_samples or 0) * ratio * 1.0001 + RINGING * max(ratio, 1))

    stored = [one for row in read_channels(source, None if max_samples is None else needed) for one in row]
    if any(one.from_spectrum for one in stored):
        raise InputError(f"{source.file}: this is a spectrum, not a recording. Give the noise as a signal over time.")
    if len({(one.sample_rate, one.time_zero) for one in stored}) > 1:
        starts = [-(one.time_zero or 0) / (one.sample_rate or sample_rate) for one in stored]
        if (skew := max(starts) - min(starts)) > 0.1 / sample_rate:
            logger.warning(
                "%s: its channels start %.3g ms apart, and are read as if together.", source.file.name, 1000 * skew
            )
    channels = []
    for one in stored:
        wanted = None if max_samples is None else needed(one.sample_rate or sample_rate)
        channels.append(_at_rate(one, wanted, source, sample_rate)[:max_samples])
    length = min(map(len, channels))
    return channels[0] if len(channels) == 1 else np.column_stack([samples[:length] for samples in channels])


def _at_rate(stored: Measurement, wanted: int | None, source: Source, sample_rate: float) -> Floats:
    rate, samples = stored.sample_rate or sample_rate, stored.samples[:wanted]
    if rate != sample_rate:
        try:
            check_ratio(rate, sample_rate)
            check_limit(int(len(samples) * sample_rate / rate), MAX_SAMPLES, f"samples at {sample_rate:g} Hz")
        except InputError as error:
            raise InputError(f"{source.file}: {error}") from error
        before = float(np.dot(samples, samples)) / rate
        samples = resample_recording(samples, rate, sample_rate)
        lost = max(0.0, 1 - float(np.dot(samples, samples)) / sample_rate / before) if before else 0.0
        logger.log(
            logging.WARNING if lost > 0.5 else logging.INFO,
            "%s: resampled from %g to %g Hz, which loses %s of its energy.",
            *(source.file.name, rate, sample_rate, percent(lost)),
        )
    return samples if stored.gain == 1 else samples * stored.gain
