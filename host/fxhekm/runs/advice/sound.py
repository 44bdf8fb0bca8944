"""Sound that the references do not hear, or that the loudspeakers cannot make."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fxhekm.dsp.channels import matrix
from fxhekm.dsp.filters import peak
from fxhekm.runs.advice.inquiry import AUDIBLE_DB, Inquiry, Limit
from fxhekm.runs.margins import filters_delay, loop_delay
from fxhekm.support.arrays import Floats

EFFORTS = (None, 1e-3, 1e-1)  # a penalty spends a limited output on the bands where it does most
ALIKE = 0.01  # a pattern that is this much weaker than the strongest is out of reach
UNCLIPPED = 0.999  # of the samples: a rarer peak may be clipped, and costs next to nothing


def incoherent(case: Inquiry, coherent_db: float) -> Limit:
    """It binds only where nothing else would gain much, so it comes after any limit that would."""
    problem = case.problem
    unheard = "the reference does not hear" if problem.x.size else "cannot be predicted"
    cause = (
        f"Coherence limits the reduction: sound that {unheard} lies only {coherent_db:.1f} dB down, and no filter of "
        "any length gets below it."
    )
    trials = {}
    if problem.v.any():
        trials["Without noise.sensor_std and noise.disturbance"] = replace(problem, v=0 * problem.v)
    if problem.x.size and not np.array_equal(problem.x, problem.source):
        trials["Without the reference microphone's own noise"] = replace(problem, x=problem.source)
    if problem.structure == "feedforward":
        trials['With structure = "hybrid"'] = replace(problem, structure="hybrid")
    bounds = {words: case.on(changed) for words, changed in trials.items()}
    remedies = [
        f"{words} the bound would be {db:.1f} dB."
        for words, db in bounds.items()
        if db > case.with_length() + AUDIBLE_DB
    ]
    if not remedies and case.setup.scenario.error is not None and problem.x.size:
        remedies = ["Look for wind on either microphone, or for a source that has no reference near it."]
    return Limit("coherence", 0.0, " ".join([cause, *remedies]))


def too_weak(case: Inquiry, coherent_db: float) -> Iterator[Limit]:
    """Whether ideal loudspeakers, one at each microphone but as late as the real ones, would do much better."""
    problem = case.problem
    microphones, loudspeakers = matrix(problem.secondary).shape[1:]
    ideal = np.zeros((round(loop_delay(problem) - filters_delay(problem)) + 1, microphones, microphones))
    ideal[-1] = np.eye(microphones)
    db = case.on(replace(problem, secondary=ideal))
    if (gain := min(db, coherent_db) - case.with_length()) < AUDIBLE_DB:
        return
    if loudspeakers < microphones:
        cause = f"{loudspeakers} cannot match the noise at {microphones} microphones. With an ideal one for each"
        remedy = "Add a loudspeaker, or bring the microphones closer together."
    elif microphones > 1 and (distinct := _distinct(problem.secondary)) < microphones:
        cause = f"the {loudspeakers} act as only {distinct} at {microphones} microphones. With an ideal one for each"
        remedy = "Check that each one works, and move them apart, each towards its own microphone."
    else:
        cause = "it cannot make some of the noise's frequencies at the error microphone. With an ideal one"
        remedy = "Check the secondary path for notches, and move the loudspeaker or the microphone."
    advice = f"The loudspeaker limits the reduction: {cause}, the bound would be {db:.1f} dB. {remedy}"
    yield Limit("loudspeaker", gain, advice)


def _distinct(secondary: Floats) -> int:
    """How many independent sounds the loudspeakers can make at the microphones, at most frequencies."""
    responses = np.fft.rfft(matrix(secondary), 2 * len(secondary), axis=0)
    return int(np.median(np.linalg.matrix_rank(responses, rtol=ALIKE)))


def output_limited(case: Inquiry) -> Iterator[Limit]:
    """What is left of the bound once the output has to stay under its limit."""
    setup, problem = case.setup, case.problem
    limits = {
        "plant.loudspeaker_limit": setup.scenario.loudspeaker_limit or math.inf,
        "the output limit": setup.controller.output_limit or math.inf,
    }
    name, limit = min(limits.items(), key=lambda named: named[1])
    if (needed := setup.optimum.output_peak) <= limit:
        return
    outputs = (problem.best_output(case.taps, effort) for effort in EFFORTS)
    scaled = (y * min(limit / (float(np.quantile(np.abs(y), UNCLIPPED)) or peak(y) or limit), 1) for y in outputs)
    if (allowed := max(problem.bound_of(y).heard_db for y in scaled)) < case.bound_db - 1:
        yield Limit(
            "loudspeaker",
            case.bound_db - allowed,
            f"The loudspeaker limits the reduction: the best filter's output peaks at {needed:.3g}, above {name} of "
            f"{limit:.3g}. Within it the bound is about {allowed:.1f} dB, and not {case.bound_db:.1f}. Use a stronger "
            "loudspeaker, or raise the limit if this one can take it.",
        )
