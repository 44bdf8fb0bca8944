"""A filter that is too short: for the noise, for its rate, or for all that the board has time for."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from fxhekm.designs.controller_table import MAX_DECIMATION
from fxhekm.dsp.spectra import noise_band
from fxhekm.runs.advice.inquiry import AUDIBLE_DB, NEAR_DB, Inquiry, Limit
from fxhekm.setups.deadline import load_of
from fxhekm.support.limits import MAX_TAPS

LONGEST_SECONDS = 0.25
SAMPLES_PER_WEIGHT = 50  # with fewer, a filter fits the excerpt and not the noise
SHARED_WEIGHTS = 4096  # the most that are tried with several filters, whose cost grows with its square
SAMPLES_PER_PERIOD = 10  # a rate that suits the top of the noise's band
LONG_TAPS = 512  # a longer filter learns so slowly that a lower rate is better, even if it fits


def too_short(case: Inquiry) -> Iterator[Limit]:
    controller, lengths = case.setup.controller, _lengths(case)
    if not lengths or case.with_length(lengths[-1]) < case.bound_db + case.worth_db:
        return
    case.taps, db = case.least(lengths, case.with_length, case.bound_db)
    case.reach_db = case.with_length(lengths[-1])
    load, gain = load_of(case.setup), db - case.bound_db
    most = load.most_taps if load else MAX_TAPS
    if case.taps > min(most, LONG_TAPS):
        span = f"{controller.taps} taps span only {case.ms(controller.taps * controller.decimation)}"
        for slower in other_rate(case, _slower(case), f"The filter is too short for this rate, at which {span}"):
            if case.taps > most or slower.gain_db > gain - AUDIBLE_DB:
                yield slower
                return
    allows = f"{case.taps} taps would allow {db:.1f} dB"
    if not load or case.taps <= most:
        yield Limit("length", gain, f"The filter is short: {allows}. Raise controller.taps.")
    elif most > controller.taps and (fitting := case.with_length(most)) > case.bound_db + NEAR_DB:
        yield Limit(
            "length" if fitting > db - AUDIBLE_DB else "board",
            gain,
            f"The filter is short: {allows}, and the {most} that {load.board} has time for allow {fitting:.1f} dB. "
            "Raise controller.taps, or use a faster board.",
        )
    else:
        room = f"has time for only {most}" if most else "has no time even for the rest of this controller"
        advice = f"The board limits the reduction: {allows}, but {load.board} {room}. Use a faster board."
        yield Limit("board", gain, advice)


def other_rate(case: Inquiry, factors: Iterable[int], complaint: str) -> Iterator[Limit]:
    """The best of these decimations, each with the lengths that fit the board then."""
    tried = {n: case.with_keys({"controller": case.timeless | {"decimation": n}}) for n in sorted(set(factors))}
    factor, (db, taps) = max(tried.items(), key=lambda item: item[1][0], default=(1, (-math.inf, 0)))
    if db >= case.bound_db + case.worth_db:
        yield Limit(
            "rate",
            db - case.bound_db,
            f"{complaint}. With controller.decimation = {factor} ({case.problem.sample_rate / factor:.5g} Hz) and "
            f"{taps} taps, the bound would be {db:.1f} dB.",
        )


def _slower(case: Inquiry) -> list[int]:
    problem = case.problem
    top = float(noise_band(problem.noise, problem.sample_rate)[0][-1])
    factor = min(int(problem.sample_rate / (SAMPLES_PER_PERIOD * top)), MAX_DECIMATION)
    return [n for n in (factor, factor // 2) if n > problem.decimation]


def _lengths(case: Inquiry) -> list[int]:
    """The powers of two above the present length that the data can judge."""
    controller, scenario = case.setup.controller, case.setup.scenario
    recorded = [len(one) for one in (scenario.reference, scenario.error) if isinstance(one, np.ndarray)]
    data = min([len(case.problem.noise), *recorded]) * controller.microphones // controller.decimation
    filters = controller.weights.size // controller.taps
    useful = max(4 * controller.taps, LONGEST_SECONDS * controller.sample_rate)
    most = min(useful, data / SAMPLES_PER_WEIGHT / filters, MAX_TAPS if filters == 1 else SHARED_WEIGHTS / filters)
    return [2**k for k in range(MAX_TAPS.bit_length()) if controller.taps < 2**k <= most]
