"""From two captures to three acoustic paths, or to the reason why there are none. Full scale is 1 throughout."""

import logging
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fxhekm.internals import HELD_OUT, PathFit, fir, fit_path, rms
from fxhekm.support import DeviceError, Floats
from fxhekm_hil.wire.protocol import FULL_SCALE

log = logging.getLogger("fxhekm.hil")

LENGTHS = (8, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096)
SAMPLES_PER_TAP = 16
DEEP_ENOUGH_DB = 40.0
NEAR_ENOUGH_DB = 0.1
NEAR_ENOUGH = 0.02  # of a fit in dB, where loud noise keeps every fit shallow
LEAST_PRIMARY_DB = 3.0
AUDIBLE_DB = 0.1  # a fit that explains less than this has found nothing
HARMLESS_LOOP_GAIN = 0.003  # feedback this weak is not worth its taps
GOOD_FEEDBACK_DB = 15.0
RAIL = 63 / 64  # as the firmware counts clipping
MOST_CLIPPED = 5e-4
FAINT_STEPS = 4  # a real converter's own noise may reach this


@dataclass(frozen=True, eq=False)
class Take:
    """One capture, without its offsets."""

    x: Floats
    y: Floats
    e: Floats
    offsets: tuple[float, float]  # of x and e
    clipped: tuple[float, float]  # fractions of x and e

    @classmethod
    def of(cls, rows: NDArray[np.int16]) -> "Take":
        signals = rows.T / FULL_SCALE
        means, clipped = signals.mean(axis=1), np.mean(np.abs(signals) > RAIL, axis=1)
        x, y, e = signals - means[:, None]
        return cls(x, y, e, (float(means[0]), float(means[2])), (float(clipped[0]), float(clipped[2])))


def fit_primary(noise: Take, step: float) -> PathFit:
    """From the reference to the error microphone, with the loudspeaker silent. `step` is one bit of the ADC."""
    _refuse_clipping(noise, "on the noise alone", "Lower its preamplifier's gain.")
    silent = [name for name, signal in (("reference", noise.x), ("error", noise.e)) if rms(signal) < step]
    if len(silent) == 2:
        raise DeviceError("Both microphones are silent. Switch the noise on, and check their power and wiring.")
    if silent:
        raise DeviceError(f"The {silent[0]} microphone is silent: it is muted, unpowered or not connected.")
    fit = shortest_fit(noise.x, noise.e)
    if fit.fit_db >= LEAST_PRIMARY_DB:
        return fit
    faint = [name for name, signal in (("reference", noise.x), ("error", noise.e)) if rms(signal) < FAINT_STEPS * step]
    if faint:
        cause = f"The {' and the '.join(faint)} microphone reads only a few bits: it may be muted, or need more gain."
    elif shortest_fit(noise.e, noise.x).fit_db >= LEAST_PRIMARY_DB:
        cause = "The error microphone hears the noise first: the two are probably swapped."
    else:
        cause = "They hear different sounds. Move the reference nearer to the source, and shield both from airflow."
    raise DeviceError(
        f"The reference predicts only {fit.fit_db:.1f} dB of the error microphone on held-out data, and "
        f"{LEAST_PRIMARY_DB:g} dB is the least that is useful. {cause}"
    )


def fit_loudspeaker(probe: Take, primary: Floats, least_db: float, most_taps: int) -> tuple[PathFit, PathFit | None]:
    """The secondary path, and the feedback path if there is one to be heard."""
    _refuse_clipping(probe, "during the probe", "Lower --level, the amplifier's gain or the preamplifier's.")
    echo = shortest_fit(np.r_[0, probe.y[:-1]], probe.x)  # the reference is sampled before the output is written
    feedback = PathFit(np.r_[0, echo.taps], echo.fit_db) if echo.fit_db >= AUDIBLE_DB else None

    # If the noise is still on, the reference says what it does at the error microphone.
    noise = probe.x - fir(feedback.taps, probe.y) if feedback else probe.x
    heard = min(probe.e, probe.e - fir(primary, noise), key=rms)
    secondary = shortest_fit(probe.y, -heard, most_taps)
    if secondary.fit_db >= least_db:
        controller_gain = float(np.linalg.norm(primary) / np.linalg.norm(secondary.taps))
        return secondary, _worthwhile(feedback, controller_gain)
    if secondary.fit_db < AUDIBLE_DB and not feedback:
        cause = "Neither microphone heard the probe. Check the amplifier and the loudspeaker, or raise --level."
    elif secondary.fit_db < AUDIBLE_DB:
        cause = "The error microphone did not hear the probe, although the reference did. Is it muted?"
    elif len(secondary.taps) == most_taps:
        cause = f"The path may be longer than {most_taps} taps. Raise controller.secondary_taps."
    else:
        cause = "Switch other noise off, raise --level, or lower it if the loudspeaker distorts."
    raise DeviceError(
        f"The secondary path fits to only {secondary.fit_db:.1f} dB on held-out data, and {least_db:g} dB is "
        f"needed. {cause}"
    )


def shortest_fit(source: Floats, response: Floats, most_taps: int = LENGTHS[-1]) -> PathFit:
    """The shortest path that fits about as well as any. The last quarter plays no part in that choice either."""
    longest = min(most_taps, max(len(source) // SAMPLES_PER_TAP, LENGTHS[0]))
    seen = round(len(source) * (1 - HELD_OUT))
    scores: dict[int, float] = {}
    for taps in (*(length for length in LENGTHS if length < longest), longest):
        scores[taps] = min(fit_path(source[:seen], response[:seen], taps).fit_db, DEEP_ENOUGH_DB)
        if scores[taps] == DEEP_ENOUGH_DB:
            break
    best = max(scores.values())
    enough = best - min(NEAR_ENOUGH_DB, NEAR_ENOUGH * abs(best))
    return fit_path(source, response, next(taps for taps, score in scores.items() if score >= enough))


def _worthwhile(feedback: PathFit | None, controller_gain: float) -> PathFit | None:
    if not feedback or np.linalg.norm(feedback.taps) * controller_gain < HARMLESS_LOOP_GAIN:
        return None
    if feedback.fit_db < GOOD_FEEDBACK_DB:
        log.warning("The feedback path fits to only %.1f dB. Measure with the noise off, if you can.", feedback.fit_db)
    return feedback


def _refuse_clipping(take: Take, when: str, remedy: str) -> None:
    for name, clipped, offset in zip(("reference", "error"), take.clipped, take.offsets, strict=True):
        if clipped > MOST_CLIPPED:
            if abs(offset) > 0.5:
                remedy = f"It rests at {offset:+.0%} of full scale: bias it to the middle of the converter's range."
            raise DeviceError(f"The {name} microphone clips {when}, in {clipped:.2%} of samples. {remedy}")
