"""From complete settings to a `Controller`."""

import math

import numpy as np

from fxhekm.control.block import LEAST_TAPS
from fxhekm.control.controller import Controller, Ranges
from fxhekm.control.rules import RULES
from fxhekm.control.settings import OFF_DB, Settings
from fxhekm.core.headroom import Optimum
from fxhekm.designs.schema import Converters
from fxhekm.designs.values import StableNoise
from fxhekm.dsp.channels import columns, matrix, padded
from fxhekm.dsp.filters import energy_length, fir, peak
from fxhekm.setups.tracking import tracking_plan
from fxhekm.setups.workbench import Workbench
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError

STABLE_RANGE = 1024  # scales of α-stable noise: the usual sample then keeps five of its 15 bits
MAX_REGRESSOR = 2**20  # as in fxhekm_valid.c
OUTPUT_ROOM = 1.5  # adaptation overshoots the best filter's output


def assemble(bench: Workbench, values: Settings) -> Controller:
    taps, rule = values.taps, RULES[values.algorithm]
    bench = bench.under(values)
    _check(bench, values)
    optimum, energies = bench.optimum(taps), bench.energies(values)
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
        primary=bench.primary(values) if values.supervisor else np.zeros(0),
        feedback=bench.feedback(values.feedback_estimate),
        whitening=bench.whitening(values),
        delay_compensation=values.delay_compensation,
        typical_energy=energies.typical,
        energy_floor=10 ** (values.energy_floor_db / 10) if values.energy_floor_db > OFF_DB else 0.0,
        scale_floor=uncontrolled * 10 ** (values.scale_floor_db / 20) if values.tracked else None,
        boost=values.boost,
        boost_seconds=values.boost_seconds,
        leak_seconds=values.leak_seconds,
        dc_block_hz=values.dc_block_hz,
        output_limit=limit,
        limit_hold=energy_length(bench.secondary, 0.9) if limit and values.limiter == "clip" else 0,
        ranges=ranges,
        power_limiter=bool(limit) and values.limiter == "power",
        effort=bench.effort(values),
        structure=values.structure,
        unheard_level=_unheard_level(bench, values) if values.supervisor else 0.0,
        block_update=values.block_update,
        coarse_step=values.coarse_step,
        tracking=values.tracking,
        tracking_plan=tracking_plan(bench, values) if values.tracking else None,
        decimation=values.decimation,
        resampling=np.array(values.resampling if values.decimation > 1 else (), dtype=float),
    )


def _check(bench: Workbench, values: Settings) -> None:
    inputs = columns(bench.excerpt.x).shape[1]
    if len(values.whitening) >= values.taps:
        raise InputError(
            f"The whitening filter must be shorter than the controller's {values.taps} taps. Set controller.taps."
        )
    if {np.size(row) for row in values.whitening} not in (set(), {1}, {inputs}):
        raise InputError(
            f"Each row of controller.whitening needs one value for each input, of which there are {inputs}. "
            "Delete the key, and it is chosen again."
        )
    if values.effort_db > OFF_DB and not values.delay_compensation:
        raise InputError(
            "controller.effort_db works through controller.delay_compensation. Turn that on, or delete it."
        )
    if values.block_update and (values.decimation > 1 or values.taps < LEAST_TAPS):
        raise InputError(f"controller.block_update needs {LEAST_TAPS} taps or more, and no decimation. Delete it.")
    if values.coarse_step and not values.allows_coarse_step:
        raise InputError('controller.coarse_step needs normalise = true and error_scale = "tracked". Delete it.')
    filters = inputs * bench.scenario.loudspeakers * bench.scenario.microphones
    if filters * values.taps > MAX_REGRESSOR:
        raise InputError(f"With these channels, controller.taps can be {MAX_REGRESSOR // filters} at most. Lower it.")


def _unheard_level(bench: Workbench, values: Settings) -> float:
    if bench.estimate_gain:
        return _loud_level(bench)
    return values.tracking * max(1 - 1 / bench.sound.shortfall, 0.0) * float(np.abs(bench.sound.noise).mean())


def _loud_level(bench: Workbench) -> float:
    """With no reference to predict the noise from, the supervisor expects it to be as in its loud passages."""
    sizes, span = columns(np.abs(bench.sound.noise)).mean(axis=1), math.ceil(0.016 * bench.scenario.sample_rate)
    return float(np.quantile(np.resize(sizes, (math.ceil(len(sizes) / span), span)).mean(axis=1), 0.95))


def _initial_weights(bench: Workbench, values: Settings) -> Floats:
    taps, best = values.taps, bench.optimum(values.taps).weights
    if values.initial_weights == "wiener":
        return best
    weights = bench.scenario.given.get("controller.initial_weights", best[:0])
    if len(weights) > taps:
        raise InputError(
            f"controller.initial_weights has {len(weights)} values, for {taps} taps. Raise controller.taps."
        )
    if weights.shape[1:] != best.shape[1:]:
        _, rows, inputs = matrix(best).shape
        raise InputError(f'controller.initial_weights needs {rows} rows of {inputs} filters. Mend it, or use "zero".')
    return padded(weights, 0, taps - len(weights))


def _ranges(bench: Workbench, optimum: Optimum, weights: Floats, headroom_db: float) -> Ranges:
    """The converters meet the plant at their own rate, and through all its changes."""
    scenario, heard = bench.root.scenario, bench.root.sound
    converters = scenario.converters or Converters()
    room = 10 ** (headroom_db / 20)
    reference_peak, noise_peak = optimum.reference_peak, optimum.noise_peak
    if bench.scenario is not scenario:
        reference_peak, noise_peak = max(reference_peak, peak(heard.references)), max(noise_peak, peak(heard.noise))
    if isinstance(noise := scenario.reference, StableNoise) and noise.alpha < 2 and not scenario.reference_peak:
        # Heavy tails have no largest sample, and trial 0 says little about the next. Cover what one trial in 8
        # reaches, as far as that leaves enough bits for the usual sample.
        rare = min((3 * scenario.samples) ** (1 / noise.alpha), STABLE_RANGE) * noise.scale * room / 2
        room = max(rare / reference_peak, 1.05)

    def gain(path: Floats) -> float:
        return float(np.linalg.norm(path))

    first, stages = scenario.stages[0], (*scenario.stages, *scenario.variants.values())
    louder = max(gain(stage.primary) for stage in stages) / gain(first.primary) if len(first.primary) else 1.0
    weaker = gain(first.secondary) / max(min(gain(s.secondary) for s in stages), gain(first.secondary) / 4)
    # Even where the best filter does next to nothing, adaptation needs room to find that out.
    output = max(optimum.output_peak, 0.25 * optimum.noise_peak / optimum.filtered_peak * optimum.reference_peak)
    output *= louder * weaker
    if "controller.initial_weights" in scenario.given:
        output = max(output, peak(fir(weights, bench.excerpt.x)))
    echo = gain(first.feedback) * output
    reference = converters.reference_range or room * (reference_peak + echo) + abs(converters.reference_offset)
    error = converters.error_range or room * louder * noise_peak + abs(converters.error_offset)
    if ratio := bench.estimate_gain:
        if not scenario.references:
            reference = error
        elif not (converters.reference_range or converters.error_range):
            reference, error = max(reference, ratio * error), max(error, reference / ratio)
    return Ranges(reference, error, converters.output_range or room * OUTPUT_ROOM * output)
