"""Anti-noise that comes too late."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from fxhekm.designs.schema import Duct
from fxhekm.designs.values import FanNoise
from fxhekm.dsp.filters import fir
from fxhekm.plant.air import SPEED_OF_SOUND
from fxhekm.runs.advice.inquiry import AUDIBLE_DB, NEAR_DB, Inquiry, Limit
from fxhekm.runs.margins import filters_delay, loop_delay
from fxhekm.support.limits import MAX_TAPS

LEADS_MS = (0.1, 0.25, 0.5, 1, 2, 3, 5, 10)  # beyond a margin of zero
CLEARANCE_M = 0.05  # between a microphone and either end of a duct


def too_late(case: Inquiry, margin: float) -> Iterator[Limit]:
    """`margin` is the causality margin, in samples."""
    problem = case.problem
    if not problem.x.size:
        return
    owed = max(-margin, 0) if math.isfinite(margin) else 0
    leads = sorted({math.ceil(owed + ms * problem.sample_rate / 1e3) for ms in LEADS_MS})

    def taps_for(lead: int) -> int:
        return min(case.taps + lead // problem.decimation, MAX_TAPS)

    @cache
    def early_db(lead: int) -> float:
        return problem.earlier(lead).bound(taps_for(lead)).heard_db

    # A lead needs more taps, which alone must not earn it the credit.
    present = case.with_length(taps_for(leads[-1]))
    case.reach_db = max(case.reach_db, present, early_db(leads[-1]))
    if early_db(leads[-1]) < present + case.worth_db:
        return
    lead, db = case.least(leads, early_db, present)
    longer = f" and {taps_for(lead)} taps" * (taps_for(lead) > 1.25 * case.setup.controller.taps)
    sentences = [
        f"Causality limits the reduction: with the reference {case.ms(lead)} earlier{longer}, the bound would be "
        f"{db:.1f} dB.",
        *_exchanged(case, margin),
        *_moves(case, lead / problem.sample_rate * SPEED_OF_SOUND),
        *_electronics(case),
    ]
    yield Limit("causality", db - present, " ".join(sentences))


def unpredictable(case: Inquiry) -> Iterator[Limit]:
    """With no reference, the loop's delay decides how much of the noise can be predicted."""
    problem, present = case.problem, case.with_length()
    remedies, half = list(_electronics(case)), round(loop_delay(problem) - filters_delay(problem)) // 2
    if (db := case.on(problem.quicker(half))) > present + NEAR_DB:
        remedies.append(
            f"With {case.ms(half)} less delay, from a loudspeaker nearer to the microphone or quicker converters, the "
            f"bound would be {db:.1f} dB."
        )
    if problem.source.size:
        referenced = case.on(replace(problem, x=problem.source, structure="feedforward"))
        if referenced > present + AUDIBLE_DB:
            remedies.append(f'With a reference, and structure = "feedforward", the bound would be {referenced:.1f} dB.')
    if remedies or case.bound_db < max(2 * AUDIBLE_DB, case.wanted_db):
        cause = (
            "Causality limits the reduction: with no reference, only what can be predicted "
            f"{case.ms(loop_delay(problem) + problem.decimation)} ahead is cancelled, such as tones."
        )
        yield Limit("causality", max(db - present, 0), " ".join([cause, *remedies]))


def _exchanged(case: Inquiry, margin: float) -> Iterator[str]:
    problem, primary = case.problem, case.setup.scenario.stages[0].primary
    measured = case.setup.design.tables.plant.primary is not None and primary.ndim == problem.secondary.ndim == 1
    if measured and margin + filters_delay(problem) < -case.setup.design.tables.target.description.delay_samples:
        db = case.on(replace(problem, noise=fir(problem.secondary, problem.source), secondary=primary))
        if db > case.with_length() + AUDIBLE_DB:
            yield (
                "The noise arrives before the anti-noise can: check that plant.primary and plant.secondary are not "
                f"swapped, for the other way round they allow {db:.1f} dB."
            )


def _moves(case: Inquiry, metres: float) -> Iterator[str]:
    """Only a model knows where the source is."""
    tables = case.setup.design.tables
    if tables.plant.duct:
        yield _moves_in_duct(case, tables.plant.duct, metres)
    elif not tables.plant.room:  # whose reference is at the source already
        yield f"Move the reference microphone {metres:.2g} m towards the source, if it is further away than that."
    if tables.plant.model and isinstance(tables.noise.reference, FanNoise):  # its filters are quicker at a higher rate
        rate = 2 * case.problem.sample_rate
        db, taps = case.with_keys({"sample_rate": rate, "controller": case.timeless})
        if db > case.with_length() + AUDIBLE_DB:
            yield f"At sample_rate = {rate:g}, with {taps} taps, the bound would be {db:.1f} dB."


def _moves_in_duct(case: Inquiry, duct: Duct, metres: float) -> str:
    upstream = max(min(metres, (duct.reference_m or 0) - CLEARANCE_M), 0)
    downstream = min(metres - upstream, duct.length_m - duct.error_m - CLEARANCE_M)
    moves = {"reference_m": -upstream} if upstream >= 0.01 else {}
    moves |= {"loudspeaker_m": downstream, "error_m": downstream} if downstream >= 0.01 else {}
    places = {key: round(getattr(duct, key) + by, 2) for key, by in moves.items()}
    same = {"controller": case.timeless | {"taps": case.taps, "decimation": case.problem.decimation}}
    db = case.with_keys(same | {f"plant.duct.{key}": place for key, place in places.items()})[0] if places else 0
    if db > case.with_length() + NEAR_DB:
        return f"With {', '.join(f'{key} = {place:g}' for key, place in places.items())}, it would be {db:.1f} dB."
    return f"That is {metres:.2g} m more between the reference and the loudspeaker, and this duct has no room for it."


def _electronics(case: Inquiry) -> Iterator[str]:
    problem, tables = case.problem, case.setup.design.tables
    block, converters = tables.target.description.block_samples, tables.plant.converters
    delays = {
        f"target.block_samples = {block}": 2 * block * (block > 1),
        "plant.converters.delay_samples": converters.delay_samples if converters else 0,
    }
    for name, samples in delays.items():
        # Half may gain nothing, where the whole of the delay is beyond the margin.
        for part, words in ((2, "half of that"), (4, "a quarter of that"), (samples + 1, "none")) if samples else ():
            if (db := case.on(problem.quicker(samples - samples // part))) > case.with_length() + NEAR_DB:
                yield f"{name} costs {case.ms(samples)}; with {words}, the bound would be {db:.1f} dB."
                break
    if problem.decimation > 1:
        yield f"The resampling filters of controller.decimation cost {case.ms(filters_delay(problem))}."
