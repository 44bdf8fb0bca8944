"""From complete settings to a `Controller`."""

import math

import numpy as np

from fxhekm.control.controller import Controller, Ranges
from fxhekm.control.rules import RULES
from fxhekm.control.settings import OFF_DB, Settings
from fxhekm.core.headroom import Optimum
from fxhekm.designs.schema import Converters
from fxhekm.designs.values import StableNoise
from fxhekm.dsp.filters import energy_length, fir, peak
from fxhekm.setups.workbench import Workbench
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError

STABLE_RANGE = 1024  # scales of α-stable noise: the usual sample then keeps five of its 15 bits
OUTPUT_ROOM = 1.5  # adaptation overshoots the best filter's output


def assemble(bench: Workbench, values: Settings) -> Controller:
    taps, rule = values.taps, RULES[values.algorithm]
    if len(values.whitening) >= taps:
        raise InputError(
            f"The whitening filter must be shorter than the controller's {taps} taps. Set controller.taps."
        )
    optimum, energies = bench.optimum(taps), bench.energies(taps, values.whitening)
    weights = _initial_weights(bench, values)
    ranges = _ranges(bench, optimum, weights, values.headroom_db)
    limit = values.output_limit
    if not values.preset:
        limit = min(limit or math.inf, ranges.output)
    uncontrolled = optimum.noise_rms / math.sqrt(energies.typical)
    return Controller(
        sample_rate=bench.scenario.sample_rate,
        rule=rule,
        values={key: values.rule_values[key] for key in rule.values},
        normalise=values.normalise,
        delta=values.delta if values.delta is not None else energies.typical * 10 ** (values.delta_db / 10),
        weights=weights,
        secondary=bench.secondary,
        primary=bench.primary if values.supervisor else np.zeros(0),
        feedback=bench.feedback(values.feedback_estimate),
        whitening=np.array(values.whitening, dtype=float),
        delay_compensation=values.delay_compensation,
        typical_energy=energies.typical,
        energy_floor=10 ** (values.energy_floor_db / 10) if values.energy_floor_db > OFF_DB else 0.0,
        scale_floor=uncontrolled * 10 ** (values.scale_floor_db / 20) if values.tracked else None,
        boost=values.boost,
        boost_seconds=values.boost_seconds,
        leak_seconds=values.leak_seconds,
        dc_block_hz=values.dc_block_hz,
        output_limit=limit,
        limit_hold=energy_length(bench.secondary, 0.9) if limit else 0,
        ranges=ranges,
    )


def _initial_weights(bench: Workbench, values: Settings) -> Floats:
    taps = values.taps
    if values.initial_weights == "wiener":
        return bench.optimum(taps).weights
    weights = bench.scenario.given.get("controller.initial_weights", np.zeros(0))
    if len(weights) > taps:
        raise InputError(
            f"controller.initial_weights has {len(weights)} values, for {taps} taps. Raise controller.taps."
        )
    return np.pad(weights, (0, taps - len(weights)))


def _ranges(bench: Workbench, optimum: Optimum, weights: Floats, headroom_db: float) -> Ranges:
    scenario = bench.scenario
    converters = scenario.converters or Converters()
    room = 10 ** (headroom_db / 20)
    if isinstance(noise := scenario.reference, StableNoise) and noise.alpha < 2 and not scenario.reference_peak:
        # Heavy tails have no largest sample, and trial 0 says little about the next. Cover what one trial in 8
        # reaches, as far as that leaves enough bits for the usual sample.
        rare = min((3 * scenario.samples) ** (1 / noise.alpha), STABLE_RANGE) * noise.scale * room / 2
        room = max(rare / optimum.reference_peak, 1.05)

    def gain(path: Floats) -> float:
        return float(np.linalg.norm(path))

    first = scenario.stages[0]
    louder = max(gain(stage.primary) for stage in scenario.stages) / gain(first.primary)
    weaker = gain(first.secondary) / max(min(gain(s.secondary) for s in scenario.stages), gain(first.secondary) / 4)
    # Even where the best filter does next to nothing, adaptation needs room to find that out.
    output = max(optimum.output_peak, 0.25 * optimum.noise_peak / optimum.filtered_peak * optimum.reference_peak)
    output *= louder * weaker
    if "controller.initial_weights" in scenario.given:
        output = max(output, peak(fir(weights, bench.excerpt.x)))
    echo = gain(first.feedback) * output
    return Ranges(
        converters.reference_range or room * (optimum.reference_peak + echo) + abs(converters.reference_offset),
        converters.error_range or room * louder * optimum.noise_peak + abs(converters.error_offset),
        converters.output_range or room * OUTPUT_ROOM * output,
    )
