"""What physics allows, whatever the tuning."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fxhekm.dsp.filters import energy_length, peak, rms
from fxhekm.dsp.spectra import noise_band
from fxhekm.dsp.wiener import wiener_residual
from fxhekm.plant.air import SPEED_OF_SOUND
from fxhekm.setups.preparation import DesignLike, Setup, prepare
from fxhekm.setups.signal_levels import excerpt_of
from fxhekm.support.arrays import Floats
from fxhekm.support.limits import MAX_TAPS

AUDIBLE_DB = 3.0  # a smaller reduction, or a smaller gain from any change, is hardly worth having
GOOD_DB = 20.0  # above this, what limits the bound is not worth a warning
ONSET_ENERGY = 0.05  # a path's sound has arrived once this much of its energy has
SPARE_LEAD_SECONDS = 0.005


@dataclass(frozen=True)
class Feasibility:
    """`obstacles` says what keeps the design from working, and `cautions` what holds it back."""

    wiener_db: float  # the reduction by the best fixed filter of `taps` weights, leaving out v
    taps: int
    causality_margin_ms: float  # how much sooner the anti-noise can reach the error microphone than the noise
    causality_margin_m: float
    band_hz: tuple[float, float]
    phase_margin_deg: float  # 90°, less the estimate's worst phase error in that band
    delay_tolerance_ms: float  # the further error in the secondary path's delay that would use it up
    obstacles: tuple[str, ...]
    cautions: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """The figures, as `design --json` prints them."""
        return asdict(self)

    def describe(self) -> list[str]:
        """The three limits, in a sentence each."""
        return [
            f"Wiener bound: {self.wiener_db:.1f} dB, by the best fixed filter of {self.taps} taps.",
            f"Causality margin: {self.causality_margin_ms:.2f} ms, or {self.causality_margin_m:.2f} m of sound.",
            f"Phase tolerance: {self.phase_margin_deg:.0f}° from {self.band_hz[0]:.0f} to {self.band_hz[1]:.0f} Hz, "
            f"or {self.delay_tolerance_ms:.2f} ms of error in the secondary path's delay.",
        ]


def assess(design: DesignLike) -> Feasibility:
    """The limits of a design, for its plant as it is at the start."""
    setup = prepare(design)
    stage, rate, taps = setup.scenario.stages[0], setup.scenario.sample_rate, setup.controller.taps
    excerpt = excerpt_of(setup.scenario, stage.secondary)

    def bound_db(taps: int, lead: int = 0) -> float:
        noise = np.r_[np.zeros(lead), excerpt.noise][: len(excerpt.noise)]
        return _ratio_db(noise, wiener_residual(excerpt.filtered, noise, taps))

    bound = bound_db(taps)
    margin = energy_length(stage.primary, ONSET_ENERGY) - energy_length(stage.secondary, ONSET_ENERGY)
    hz, power = noise_band(excerpt.noise, rate)
    errors = _phase_errors(stage.secondary, setup.controller.secondary, hz, rate)
    # Notches aside: the error that all but a twentieth of the noise's power stays within.
    worst = float(np.quantile(errors, 0.95, weights=power, method="inverted_cdf"))

    limits: list[str] = []
    wanted = max(setup.design.tables.require.reduction_db or 0.0, 0.0)
    if bound < max(GOOD_DB, wanted):
        lead = max(-margin, 0) + round(SPARE_LEAD_SECONDS * rate)
        longer = min(4 * taps, MAX_TAPS, max(len(excerpt.x) // 50, taps))
        if (earlier := bound_db(taps + lead, lead)) > bound_db(taps + lead) + AUDIBLE_DB:
            limits.append(
                f"Causality limits the reduction: with the reference {lead / rate * 1e3:.1f} ms earlier, the bound "
                f"would be {earlier:.1f} dB. Move the reference microphone {lead / rate * SPEED_OF_SOUND:.1f} m "
                "towards the source, or cut the delay of the converters and their filters."
            )
        if (more := bound_db(longer)) > bound + AUDIBLE_DB:
            limits.append(f"The filter is short: {longer} taps would allow {more:.1f} dB. Raise controller.taps.")
    obstacles = list(_obstacles(setup, bound, wanted, worst))
    if obstacles and bound < max(AUDIBLE_DB, wanted):
        weak = "The loudspeaker cannot make the noise's frequencies at the error microphone. Check the secondary path."
        obstacles, limits = obstacles + (limits or [weak] * (bound < AUDIBLE_DB)), []
    return Feasibility(
        wiener_db=bound,
        taps=taps,
        causality_margin_ms=margin / rate * 1e3,
        causality_margin_m=margin / rate * SPEED_OF_SOUND,
        band_hz=(float(hz[0]), float(hz[-1])),
        phase_margin_deg=90 - worst,
        delay_tolerance_ms=max(90 - worst, 0) / 360 / float(hz[-1]) * 1e3,
        obstacles=tuple(obstacles),
        cautions=(*limits, *_cautions(setup, bound)),
    )


def _phase_errors(path: Floats, estimate: Floats, hz: Floats, rate: float) -> Floats:
    size = 2048 * math.ceil(max(len(path), len(estimate)) / 2048)
    bins = np.round(hz / rate * size).astype(int)
    true, believed = (np.fft.rfft(taps, size)[bins] for taps in (path, estimate))
    return np.asarray(np.abs(np.angle(true * believed.conj(), deg=True)))


def _ratio_db(signal: Floats, residue: Floats) -> float:
    return 20 * math.log10((rms(signal) + 1e-150) / (rms(residue) + 1e-150))


def _obstacles(setup: Setup, bound: float, wanted: float, phase_error: float) -> Iterator[str]:
    noise = setup.scenario.first
    if not noise.x.any():
        yield "The reference is silent, so there is nothing to cancel. Check noise.reference."
    elif bound < AUDIBLE_DB:
        yield f"No fixed filter of {setup.controller.taps} taps lowers this noise by more than {bound:.1f} dB."
    elif bound < wanted:
        yield f"{wanted:g} dB is required, and the best fixed filter reaches {bound:.1f} dB."
    elif noise.v.any() and (floor := _ratio_db(noise.d, noise.v)) < wanted:
        yield (
            f"{wanted:g} dB is required, but sound that the reference does not hear lies only {floor:.1f} dB down. "
            "Lower noise.sensor_std or noise.disturbance, or the pass mark."
        )
    if phase_error >= 90:
        yield (
            f"The secondary-path estimate is up to {phase_error:.0f}° wrong in the noise's band, and beyond 90° "
            "adaptation makes the noise louder. Check its polarity and delay, or measure it again."
        )


def _cautions(setup: Setup, bound: float) -> Iterator[str]:
    scenario, controller = setup.scenario, setup.controller
    noise, needed = scenario.first, setup.optimum.output_peak
    if noise.v.any() and (floor := _ratio_db(noise.d, noise.v)) < min(bound, GOOD_DB) - AUDIBLE_DB:
        yield f"Sound that the reference does not hear keeps the reduction at the error microphone to {floor:.1f} dB."
    limits = {"plant.loudspeaker_limit": scenario.loudspeaker_limit, "the output limit": controller.output_limit}
    for name, limit in limits.items():
        if limit and needed > limit:
            yield f"The best filter's output peaks at {needed:.3g}, above {name} of {limit:.3g}. Expect some loss."
    if scenario.converters and peak(noise.x) > controller.ranges.reference:
        yield "The reference clips its converter. Lower the microphone's gain, or raise reference_range."
    if len(scenario.stages[0].feedback) and not len(controller.feedback):
        yield 'The loudspeaker reaches the reference, and may howl. Set controller.feedback_estimate = "exact".'
