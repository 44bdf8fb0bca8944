"""From captures to acoustic paths, or to the reason why there are none. Full scale is 1 throughout.

Every path here is (taps, outputs, inputs), even of one channel.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fxhekm.internals import HELD_OUT, PathFit, columns, fir, fit_path, fit_to_noise, matrix, padded, plain, rms
from fxhekm.support import DeviceError, Floats
from fxhekm_hil.measuring.takes import Take, channel_name
from fxhekm_hil.measuring.tones import steady_tones

log = logging.getLogger("fxhekm.hil")

LENGTHS = (8, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096, 6144, 8192)
SAMPLES_PER_TAP = 8
DEEP_ENOUGH_DB = 40.0
NEAR_ENOUGH_DB = 0.1
NEAR_ENOUGH = 0.02  # of a fit in dB, where loud noise keeps every fit shallow
LEAST_PRIMARY_DB = 3.0
AUDIBLE_DB = 0.1  # a fit that explains less than this has found nothing
HARMLESS_LOOP_GAIN = 0.003  # feedback this weak is not worth its taps
GOOD_FEEDBACK_DB = 15.0
MOST_CLIPPED = 5e-4
FAINT_STEPS = 4  # a real converter's own noise may reach this

Fit = Callable[[Floats, Floats, int], PathFit]


@dataclass(frozen=True, eq=False)
class Loudspeaker:
    """What the probe from one loudspeaker showed."""

    secondary: PathFit
    feedback: PathFit | None
    probe: Floats
    heard: Floats  # by the error microphones, without steady tones or the noise that the references explain

    @property
    def polarity(self) -> int:
        """The sign of the secondary path's first strong tap, at the microphone that hears it best."""
        paths = self.secondary.taps[:, :, 0]
        path = paths[:, np.argmax(np.square(paths).sum(axis=0))]
        return int(np.sign(path[np.argmax(np.abs(path) >= np.abs(path).max() / 2)]))


def fit_primary(noise: Take, step: float, *, needed: bool) -> PathFit | None:
    """From the references to the error microphones, with the loudspeakers silent. `step` is one bit of the ADC."""
    _refuse_clipping(noise, "on the noise alone", "Lower its preamplifier's gain.")
    levels = {name: rms(signal) for name, signal in noise.microphones.items()}
    silent = [name for name, level in levels.items() if level < step]
    if len(silent) == len(levels):
        which = {1: "The microphone is", 2: "Both microphones are"}.get(len(levels), "All microphones are")
        raise DeviceError(f"{which} silent. Switch the noise on, and check the power and the wiring.")
    if silent:
        raise DeviceError(f"{silent[0].capitalize()} is silent: it is muted, unpowered or not connected.")
    if not noise.x.size:
        return None
    fit = shortest_fit(noise.x, noise.e, fit=fit_to_noise)
    if fit.fit_db >= LEAST_PRIMARY_DB:
        return fit
    if faint := [name for name, level in levels.items() if level < FAINT_STEPS * step]:
        cause = f"{faint[-1].capitalize()} reads only a few bits: it may be muted, or need more gain."
    elif shortest_fit(noise.e, noise.x, fit=fit_to_noise).fit_db >= LEAST_PRIMARY_DB:
        cause = "The error microphone hears the noise first: the two are probably swapped."
    else:
        cause = "They hear different sounds. Move the reference nearer to the source, and shield both from airflow."
    finding = (
        f"The reference predicts only {fit.fit_db:.1f} dB of the error microphone on held-out data, and "
        f"{LEAST_PRIMARY_DB:g} dB is the least that is useful. {cause}"
    )
    if needed:
        raise DeviceError(finding)
    log.warning("%s", finding)
    return fit


def fit_loudspeaker(probe: Take, number: int, primary: PathFit | None, most_taps: int) -> Loudspeaker:
    """The secondary paths of one loudspeaker, and its feedback paths if there are any to be heard."""
    _refuse_clipping(probe, "during the probe", "Lower --level, the amplifier's gain or the preamplifier's.")
    y, heard, feedback = probe.y[:, number], probe.e, None
    if primary:
        echo, _ = _fit_beside_tones(np.r_[0, y[:-1]], probe.x)  # the reference is sampled before the output is written
        feedback = PathFit(padded(echo.taps, 1), echo.fit_db) if echo.fit_db >= AUDIBLE_DB else None
        # If the noise is still on, the references say what it does at the error microphones.
        noise = probe.x - columns(fir(feedback.taps, y)) if feedback else probe.x
        heard = min(heard, heard - columns(fir(primary.taps, noise)), key=rms)
    secondary, drop = _fit_beside_tones(y, -heard, most_taps)
    return Loudspeaker(secondary, feedback, y, -drop)


def _fit_beside_tones(probe: Floats, heard: Floats, most_taps: int = LENGTHS[-1]) -> tuple[PathFit, Floats]:
    """The path, and what was heard without steady tones. They are sought in what a fit leaves, so that the probe's own
    sound is not taken with them."""
    fit = shortest_fit(probe, heard, most_taps)
    if not steady_tones(heard - columns(fir(fit.taps, probe))).any():
        return fit, heard
    rough = shortest_fit(probe, heard - steady_tones(heard), most_taps)
    clean = heard - steady_tones(heard - columns(fir(rough.taps, probe)))
    return shortest_fit(probe, clean, most_taps), clean


def check_loudspeakers(found: Sequence[Loudspeaker], least_db: float, most_taps: int) -> None:
    """Refuse unless every secondary path can be trusted."""
    for number, one in enumerate(found):
        fit = one.secondary
        if fit.fit_db >= least_db:
            continue
        if fit.fit_db < AUDIBLE_DB and not one.feedback:
            nobody = "Neither microphone" if one.heard.shape[1] == len(found) == 1 else "No microphone"
            cause = f"{nobody} heard the probe. Check the amplifier and the loudspeaker, or raise --level."
        elif fit.fit_db < AUDIBLE_DB:
            cause = "The error microphone did not hear the probe, although the reference did. Is it muted?"
        elif len(fit.taps) == most_taps:
            cause = f"The path may be longer than {most_taps} taps. Raise controller.secondary_taps."
        else:
            cause = "Switch other noise off, raise --level, or lower it if the loudspeaker distorts."
        whose = f" of {channel_name('loudspeaker', number, len(found))}" * (len(found) > 1)
        raise DeviceError(
            f"The secondary path{whose} fits to only {fit.fit_db:.1f} dB on held-out data, and {least_db:g} dB is "
            f"needed. {cause}"
        )


def paths_of(found: Sequence[Loudspeaker], noise: Take) -> tuple[PathFit, PathFit | None]:
    """The secondary paths and, unless they are harmless, the feedback paths. Each fit is the worst loudspeaker's."""
    secondary = PathFit(_stacked([one.secondary.taps for one in found], 2), min(o.secondary.fit_db for o in found))
    echoes = [one.feedback for one in found]
    if not any(echoes):
        return secondary, None
    taps = _stacked([echo.taps if echo else np.zeros((1, noise.x.shape[1], 1)) for echo in echoes], 2)
    controller_gain = rms(noise.e) / rms(noise.x) / np.linalg.norm(secondary.taps)
    if np.linalg.norm(taps) * controller_gain < HARMLESS_LOOP_GAIN:
        return secondary, None
    feedback = PathFit(taps, min(echo.fit_db for echo in echoes if echo))
    if feedback.fit_db < GOOD_FEEDBACK_DB:
        log.warning("The feedback path fits to only %.1f dB. Measure with the noise off, if you can.", feedback.fit_db)
    return secondary, feedback


def shortest_fit(source: Floats, responses: Floats, most_taps: int = LENGTHS[-1], fit: Fit = fit_path) -> PathFit:
    """For each response, the shortest path that fits about as well as any. The fit is that of all together."""
    source, unseen = plain(source), responses[round(len(source) * (1 - HELD_OUT)) :]
    fits = [_shortest(source, response, most_taps, fit) for response in responses.T]
    power = np.square(unseen).sum(axis=0) + 1e-300
    missed = power @ [10 ** (-one.fit_db / 10) for one in fits]
    return PathFit(_stacked([matrix(one.taps) for one in fits], 1), float(10 * np.log10(power.sum() / missed)))


def _shortest(source: Floats, response: Floats, most_taps: int, fit: Fit) -> PathFit:
    """The last quarter plays no part in the choice of a length either."""
    longest = min(most_taps, max(len(source) // SAMPLES_PER_TAP // columns(source).shape[1], LENGTHS[0]))
    seen = round(len(source) * (1 - HELD_OUT))
    scores: dict[int, float] = {}
    for taps in (*(length for length in LENGTHS if length < longest), longest):
        scores[taps] = min(fit(source[:seen], response[:seen], taps).fit_db, DEEP_ENOUGH_DB)
        if scores[taps] == DEEP_ENOUGH_DB:
            break
    best = max(scores.values())
    enough = best - min(NEAR_ENOUGH_DB, NEAR_ENOUGH * abs(best))
    return fit(source, response, next(taps for taps, score in scores.items() if score >= enough))


def _stacked(paths: Sequence[Floats], axis: int) -> Floats:
    length = max(map(len, paths))
    return np.concatenate([padded(path, 0, length - len(path)) for path in paths], axis)


def _refuse_clipping(take: Take, when: str, remedy: str) -> None:
    for name, clipped, offset in zip(take.microphones, take.clipped, take.offsets, strict=True):
        if clipped > MOST_CLIPPED:
            if abs(offset) > 0.5:
                remedy = f"It rests at {offset:+.0%} of full scale: bias it to the middle of the converter's range."
            raise DeviceError(f"{name.capitalize()} clips {when}, in {clipped:.2%} of samples. {remedy}")
