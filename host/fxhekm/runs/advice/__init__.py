"""Which limit binds a poor bound, and what would lift it. Each remedy is computed before it is offered."""

from fxhekm.runs.advice import delay, length, sound
from fxhekm.runs.advice.inquiry import AUDIBLE_DB, Inquiry, Limit
from fxhekm.runs.bounds import ratio_db

GOOD_DB = 20.0  # above this, what limits the bound is not worth a warning


def limits_of(case: Inquiry, coherent_db: float, margin: float) -> list[Limit]:
    """The greatest first. `coherent_db` is what coherence allows, and `margin` the causality margin in samples."""
    problem, bound_db = case.problem, case.bound_db
    if not problem.noise.any() or (problem.x.size and not problem.x.any()):
        return []
    output, good_db = list(sound.output_limited(case)), max(GOOD_DB, case.wanted_db)
    if bound_db >= good_db:
        return output
    found = [*length.too_short(case), *delay.too_late(case, margin)]
    if problem.decimation > 1 and not any(limit.name == "rate" for limit in found):
        found += length.other_rate(case, [1, problem.decimation // 2], "The controller's rate is too low for this rig")
    reach = case.reach_db = max(case.reach_db, bound_db + max((limit.gain_db for limit in found), default=0))
    coherent_db = max(coherent_db if problem.x.size else ratio_db(problem.noise + problem.v, problem.v), reach)
    if coherent_db < reach + AUDIBLE_DB:
        if coherent_db < max(good_db, bound_db + AUDIBLE_DB):
            found.append(sound.incoherent(case, coherent_db))
    elif not problem.x.size:
        found += delay.unpredictable(case)
    elif not found or reach < AUDIBLE_DB:
        found += sound.too_weak(case, coherent_db)
    return [*output, *sorted(found, key=lambda limit: -limit.gain_db)]
