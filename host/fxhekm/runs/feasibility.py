"""What physics allows, whatever the tuning."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fxhekm.dsp.channels import matrix
from fxhekm.dsp.filters import peak
from fxhekm.dsp.spectra import coherence, noise_band
from fxhekm.plant.air import SPEED_OF_SOUND
from fxhekm.runs.advice import limits_of
from fxhekm.runs.advice.inquiry import AUDIBLE_DB, Inquiry
from fxhekm.runs.bounds import Bound, Problem, ratio_db
from fxhekm.runs.margins import PhaseMargin, causality_margin, loop_delay, phase_margin
from fxhekm.runs.shortfall import shortfall_of
from fxhekm.runs.simulation import Simulation
from fxhekm.runs.verdict import LEAST_DB
from fxhekm.setups.preparation import DesignLike, Setup, prepare
from fxhekm.support.arrays import Floats


@dataclass(frozen=True)
class Feasibility:
    """`obstacles` says what keeps the design from working, and `cautions` what holds it back.

    A figure is NaN where it has no meaning, or where the noise cannot show it.
    """

    bound_db: float  # `reduction_db` with the best fixed filter of `taps` weights
    wiener_db: float  # `noise_reduction_db` with the same filter
    coherence_db: float  # `reduction_db` with any filter of the references at all, even one that sees the future
    taps: int
    causality_margin_ms: float  # how much sooner the anti-noise can reach the error microphone than the noise
    causality_margin_m: float
    loop_delay_ms: float  # from the controller to the error microphone
    band_hz: tuple[float, float]  # which holds the noise's power
    phase_margin_deg: float  # 90°, less the estimate's worst phase error in any band that adapts, on any variant
    phase_margin_hz: float  # where that is
    delay_tolerance_ms: float  # the further error in the secondary path's delay that would use it up
    variant_bounds_db: Mapping[str, float]  # `bound_db` on each of the plant's variants
    limit: str | None  # what binds a poor bound: causality, coherence, length, rate, loudspeaker or board
    obstacles: tuple[str, ...]
    cautions: tuple[str, ...]
    coherence: tuple[Floats, Floats, Floats] | None = field(repr=False, compare=False)  # Hz, its value, noise power

    def summary(self) -> dict[str, Any]:
        """The figures, as `design --json` prints them."""
        return {name: value for name, value in vars(self).items() if name != "coherence"}

    def shortfall(self, run: Simulation) -> str | None:
        """What keeps this run of the design over 3 dB short of the bound, if anything does. It runs it again."""
        return None if self.obstacles or self.limit == "loudspeaker" else shortfall_of(run, self.bound_db)

    def describe(self) -> list[str]:
        """The limits, in a sentence each."""
        lines = [f"Wiener bound: {self.bound_db:.1f} dB, by the best fixed filter of {self.taps} taps."]
        if self.wiener_db > self.bound_db + 0.5:
            lines[0] += f" Leaving out what only the error microphone hears, it is {self.wiener_db:.1f} dB."
        if self.variant_bounds_db:
            name, db = min(self.variant_bounds_db.items(), key=lambda item: item[1])
            lines.append(f"On the worst variant, '{name}', the bound is {db:.1f} dB.")
        if math.isfinite(self.coherence_db):
            lines.append(f"Coherence: the reference explains the noise down to {self.coherence_db:.1f} dB.")
        if math.isfinite(self.causality_margin_ms):
            lines.append(
                f"Causality margin: {self.causality_margin_ms:.2f} ms, or {self.causality_margin_m:.2f} m of sound."
            )
        elif self.coherence:
            lines.append(
                "Causality margin: it cannot be told from a tone, or any band as narrow as the reference explains."
            )
        else:
            lines.append(f"Loop delay: {self.loop_delay_ms:.2f} ms, over which the noise has to be predicted.")
        if self.phase_margin_deg <= 0:
            return [
                *lines,
                f"Phase tolerance: none; the estimate is over 90° wrong near {self.phase_margin_hz:.0f} Hz.",
            ]
        return [
            *lines,
            f"Phase tolerance: {self.phase_margin_deg:.0f}° in every band that adapts, or "
            f"{self.delay_tolerance_ms:.2f} ms of error in the secondary path's delay.",
        ]


def assess(design: DesignLike) -> Feasibility:
    """The limits of a design, for its plant as it is at the start. Its variants and changes are checked too."""
    setup = prepare(design)
    scenario, controller, rate = setup.scenario, setup.controller, setup.scenario.sample_rate
    problem = Problem.of(setup)
    bound = problem.bound(controller.taps)
    spectra = coherence(problem.x, problem.noise + problem.v, rate) if problem.x.any() else None
    coherent = _coherent_db(setup, problem, spectra) if spectra else math.nan
    margin = causality_margin(problem, scenario.stages[0].primary, from_noise=_was_identified(setup))
    stages = {"": scenario.stages[0], **scenario.variants}
    phases = {name: phase_margin(problem, controller, stage.secondary) for name, stage in stages.items()}
    worst = min(phases.values(), key=lambda phase: phase.degrees)

    wanted = max(setup.design.tables.require.reduction_db or 0.0, 0.0)
    case = Inquiry(setup, problem, bound.heard_db)
    limits = limits_of(case, coherent, margin)
    advice, obstacles = [limit.advice for limit in limits], list(_out_of_reach(problem, controller.taps, bound, wanted))
    if controller.dc_block_hz and _is_constant(problem.noise):
        obstacles = ["The noise is a constant (DC), which is no sound. Check the recording, and its channel or column."]
    if obstacles:
        obstacles, advice = obstacles + advice, []
    for name, phase in phases.items():
        fatal = phase.in_band_degrees <= 0 and not (name and controller.tracking)
        (obstacles if fatal else advice).extend(_wrong_phase(phase, f" on '{name}'" if name else ""))
    hz = noise_band(problem.noise, rate)[0]
    return Feasibility(
        bound_db=bound.heard_db,
        wiener_db=bound.noise_db,
        coherence_db=max(coherent, case.reach_db) if spectra else math.nan,
        taps=controller.taps,
        causality_margin_ms=margin / rate * 1e3,
        causality_margin_m=margin / rate * SPEED_OF_SOUND,
        loop_delay_ms=loop_delay(problem) / rate * 1e3,
        band_hz=(float(hz[0]), float(hz[-1])),
        phase_margin_deg=worst.degrees,
        phase_margin_hz=worst.worst_hz,
        delay_tolerance_ms=min(phase.delay_ms for phase in phases.values()),
        variant_bounds_db={
            name: Problem.of(setup, stage).bound(controller.taps).heard_db for name, stage in scenario.variants.items()
        },
        limit=limits[0].name if limits else None,
        obstacles=tuple(obstacles),
        cautions=(*advice, *_after_changes(setup, problem), *_cautions(setup)),
        coherence=spectra,
    )


def _coherent_db(setup: Setup, problem: Problem, spectra: tuple[Floats, Floats, Floats]) -> float:
    """Short frames understate it, and so does a short filter, so the better of the two counts."""
    scenario = setup.scenario
    if scenario.error is None and not scenario.cancellable_disturbance and np.array_equal(problem.x, problem.source):
        return ratio_db(problem.noise + problem.v, problem.v) if problem.v.any() else math.inf  # by construction
    _, explained, power = spectra
    return max(-10 * math.log10(max(1 - float(explained @ power / power.sum()), 1e-12)), problem.explained_db())


def _is_constant(noise: Floats) -> bool:
    settled = noise[len(noise) // 2 :]
    return bool(np.ptp(settled, axis=0).max() < 1e-3 * peak(settled))


def _was_identified(setup: Setup) -> bool:
    """Release 0.1.0's `identify` fitted the primary path to the noise, and wrote it beside the converters' ranges."""
    plant = setup.design.tables.plant
    return isinstance(plant.primary, list) and bool(plant.converters and plant.converters.reference_range)


def _out_of_reach(problem: Problem, taps: int, bound: Bound, wanted: float) -> Iterator[str]:
    if problem.x.size and not problem.x.any() and problem.structure == "feedforward":
        yield "The reference is silent, so there is nothing to cancel. Check noise.reference."
    elif not problem.noise.any():
        yield "The error microphone is silent, so there is nothing to cancel. Check the noise and its path."
    elif wanted and bound.heard_db < wanted:
        yield f"{wanted:g} dB is required, and the best fixed filter reaches {bound.heard_db:.1f} dB."
    elif bound.heard_db < LEAST_DB or (bound.noise_db < AUDIBLE_DB and not wanted and problem.x.size):
        yield f"No fixed filter of {taps} taps lowers this noise by more than {max(bound.heard_db, 0):.1f} dB."


def _wrong_phase(phase: PhaseMargin, where: str) -> Iterator[str]:
    if phase.in_band_degrees <= 0:
        yield (
            f"The secondary-path estimate is up to {90 - phase.in_band_degrees:.0f}° wrong in the noise's band{where}, "
            "and beyond 90° adaptation makes the noise louder. Check its polarity and delay, or measure it again."
        )
    elif phase.degrees <= 0:
        yield (
            f"The secondary-path estimate is over 90° wrong near {phase.worst_hz:.0f} Hz{where}. The noise is weak "
            "there, but a whistle can still grow. Measure the path again, or raise controller.effort_db."
        )
    elif phase.silent_hz is not None:
        yield (
            f"The secondary-path estimate is over 90° wrong near {phase.silent_hz:.0f} Hz{where}. This noise has "
            "nothing there, but one that has would grow. Measure the path again."
        )


def _after_changes(setup: Setup, problem: Problem) -> Iterator[str]:
    scenario = setup.scenario
    for event in scenario.events if not setup.controller.tracking else ():
        stage = [stage for stage in scenario.stages if stage.start < max(event.end, event.start + 1)][-1]
        phase = phase_margin(problem, setup.controller, stage.secondary)
        if phase.degrees <= 0 and not np.array_equal(stage.secondary, scenario.stages[0].secondary):
            yield (
                f"After the change at {event.start / scenario.sample_rate:g} s ({event.what}), the secondary-path "
                f"estimate is over 90° wrong near {phase.worst_hz:.0f} Hz, where adaptation then makes the noise "
                "louder. The path has to be learnt again, which controller.tracking does."
            )
            return


def _cautions(setup: Setup) -> Iterator[str]:
    scenario, controller = setup.scenario, setup.controller
    reaches = np.asarray(matrix(scenario.stages[0].secondary).any(axis=0))
    for number in np.flatnonzero(~reaches.any(axis=0)) + 1:
        yield f"Loudspeaker {number} reaches no microphone. Check it, and column {number} of plant.secondary."
    for number in np.flatnonzero(~reaches.any(axis=1)) + 1:
        yield f"No loudspeaker reaches microphone {number}. Check it, and row {number} of plant.secondary."
    if scenario.converters and peak(scenario.first.x) > controller.ranges.reference:
        yield "The reference clips its converter. Lower the microphone's gain, or raise reference_range."
    if len(scenario.stages[0].feedback) and not len(controller.feedback):
        yield 'The loudspeaker reaches the reference, and may howl. Set controller.feedback_estimate = "exact".'
