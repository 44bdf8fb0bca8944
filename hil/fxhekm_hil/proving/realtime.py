"""The two modes that run from the device's own timer: self-test and live."""

import logging
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fxhekm import Setup
from fxhekm.internals import Converters, Core, Levels, Trace, columns, fir, levels_of, metrics, plain
from fxhekm.support import Floats
from fxhekm_hil.device.device import Device
from fxhekm_hil.device.settings import air_paths
from fxhekm_hil.proving.evidence import Evidence
from fxhekm_hil.proving.following import follow
from fxhekm_hil.proving.result import compare
from fxhekm_hil.wire.protocol import FULL_SCALE, Region

log = logging.getLogger("fxhekm.hil")

Rows = NDArray[np.int16]  # of x, y and e
ROUNDING_RMS = 1 / FULL_SCALE / math.sqrt(12)  # no level below this can be measured


def run_selftest(found: Evidence) -> None:
    """The design's own noise goes into the device's spare RAM, and its path estimates play the plant.

    A decimating controller has no estimates at the converters' rate, so it gets what the simulated microphones heard.
    """
    device = found.device
    device.need("selftest")
    setup, noise, ranges = device.setup, device.setup.scenario.first, device.setup.core.ranges
    count, plays_plant = min(setup.scenario.samples, device.info.capture_samples), setup.controller.decimation == 1
    simulated = _simulated(setup if plays_plant else _behind_converters(setup, 16, 16))
    found.simulated_db = metrics.reduction_db(noise.d[:count], simulated.e[:count])
    if count < setup.scenario.samples:
        found.whole_run = levels_of(noise.d, simulated.e, setup.design.sample_rate)
    if plays_plant:
        x, e = noise.x / ranges.reference, noise.d / ranges.error
    else:
        x, e = simulated.core_x / setup.core.full_scale, simulated.core_e / setup.core.full_scale
    given = _to_converter(np.column_stack([x[:count], np.zeros_like(simulated.y[:count]), e[:count]]) * FULL_SCALE)
    device.stop()
    device.write(Region.CAPTURE, given.tobytes(), found.stage(0, 0.3, given.nbytes))
    device.start("selftest", count)
    try:
        _finish(found, count, 0.3)
    finally:
        done = len(rows := found.rows)
        x, y, e = _in_design_units(device, rows)
        if plays_plant:
            x, _, d = _in_design_units(device, given[:done])
        else:
            x, d = noise.x[:done], noise.d[:done]
            e = simulated.e[:done] - _filtered(setup.scenario.stages[0].secondary, y - simulated.y[:done])
        found.hear(x, d, y, e)
    _check_plant(found, given[:done], plays_plant)


def run_live(found: Evidence) -> None:
    """A simulated plant says what the noise would have been. Anywhere else, the device first listens to it."""
    device, wiring = found.device, found.device.wiring
    device.need("live")
    setup, info = device.setup, device.info
    world = (wiring.setup if wiring else setup).scenario
    count, found.changes = world.samples, len(world.events)
    if not wiring or wiring.setup.design is setup.design:
        simulated = _simulated(_behind_converters(setup, info.adc_bits, info.dac_bits))
        found.simulated_db = metrics.reduction_db(setup.scenario.first.d, simulated.e)
    if device.backend in ("board", "audio") and not (setup.scenario.converters or Converters()).output_range:
        log.warning("This design's paths were not measured through the converters. Run `fxhekm identify` first.")

    listens = not wiring or device.link.observe is not None  # whoever replays a recording has no plant
    if listens:
        device.start("probe", count, skip=count // 2)
        noise_rms = device.wait(found.stage(0, 0.3, count)).error_rms()
    device.start("live", count, skip=count // 2, capture=min(count, info.capture_samples))
    try:
        _finish(found, count, 0.3 if listens else 0)
    finally:
        if wiring:
            rig, done = wiring.rig, min(wiring.rig.position, count)
            found.hear(*(signal[:done] for signal in (rig.noise.x, rig.noise.d, rig.y, rig.e)))
        else:
            _hear_by_estimate(found, noise_rms, count)


def _hear_by_estimate(found: Evidence, noise_rms: float, count: int) -> None:
    """The reduction is measured. What the noise would have been at each moment is known only through the path."""
    device, status = found.device, found.status
    x, y, e = _in_design_units(device, found.rows)
    ranges = device.setup.core.ranges
    secondary = air_paths(device.setup, found.learnt or device.setup.core)[0] * ranges.error / ranges.output
    found.hear(x, e + _filtered(secondary, y), y, e)
    measured = math.nan
    if status and status.samples > status.skip:
        measured = 20 * math.log10(max(noise_rms, ROUNDING_RMS) / max(status.error_rms(), ROUNDING_RMS))
    if len(e) < count:
        found.levels = Levels(measured)
    else:
        d, e = (signal - signal.mean(axis=0) for signal in found.signals[1::2])  # the converter's offset is no sound
        found.levels = replace(levels_of(d, e, device.info.sample_rate), reduction_db=measured)


def _finish(found: Evidence, count: int, started: float) -> None:
    """Wait for the run, and check what it captured against the core on this computer."""
    device, advance = found.device, found.stage(started, 0.8, count)

    def note(done: int) -> None:
        found.samples = done
        if done <= count // 2 and device.last_status:
            found.early_trips = device.last_status.trips
        advance(done)

    try:
        found.status = device.wait(note)
        found.samples = found.status.samples
        advance(found.samples)  # a quick device may be done before it is first asked
    except KeyboardInterrupt:  # it has been stopped, and still holds its capture
        found.status = device.status()
        _collect(found, count)
        raise
    _collect(found, count)
    if found.samples != count and not found.status.overruns:
        found.faults.append(f"the device stopped after {found.samples:,} of {count:,} samples")


def _collect(found: Evidence, count: int) -> None:
    device = found.device
    found.samples = found.status.samples if found.status else 0
    found.read_state()
    more, advance = "capture" in device.info.capabilities, found.stage(0.8, 1, min(count, device.info.capture_samples))
    arrived = 0
    while more:
        block, more = device.fetch()
        found.blocks.append(block)
        advance(arrived := arrived + len(block))
    core, rows = device.setup.core, found.rows
    scale, captured = FULL_SCALE / core.full_scale, device.split(rows)[1]
    blocks = follow(Core(core).replay, device.setup, device.split(rows / scale), found.weights, 0.5 / scale)
    expected = _to_converter(np.concatenate([captured[:0], *blocks]) * scale)
    found.comparison = compare(captured, expected, exact=core.arithmetic == "fixed", slack=1)


def _check_plant(found: Evidence, given: Rows, plays_plant: bool) -> None:
    """The microphones must have heard the noise and the outputs, as the path estimates say, to within rounding."""
    device = found.device
    (x, y, e), (noise_x, _, noise_e) = (device.split(rows.astype(np.float64)) for rows in (found.rows, given))
    secondary, feedback = air_paths(device.setup, device.setup.core)
    for name, heard, noise, path in (("reference", x, noise_x, feedback), ("error", e, noise_e, -secondary)):
        sound = np.clip(noise + _filtered(path, y) * plays_plant, -FULL_SCALE, FULL_SCALE - 1)
        allowed = 1 + 1e-6 * np.abs(path).sum() * np.abs(y).max(initial=0)  # float32 sums
        if len(wrong := np.flatnonzero(columns(np.abs(heard - sound) > allowed).any(axis=1))):
            found.faults.append(f"the device's plant model gives a wrong {name} at sample {wrong[0]}")


def _behind_converters(setup: Setup, adc_bits: int, dac_bits: int) -> Setup:
    """With this resolution, or the design's where that is coarser."""
    stated = setup.scenario.converters or Converters()
    return setup.with_converters(min(stated.adc_bits or 16, adc_bits), min(stated.dac_bits or 16, dac_bits))


def _simulated(setup: Setup) -> Trace:
    return Core(setup.core).run(setup.scenario, setup.scenario.first)


def _filtered(path: Floats, signal: Floats) -> Floats:
    return fir(path, signal) if len(signal) and path.size else plain(np.zeros((len(signal), *path.shape[1:2])))


def _to_converter(values: NDArray[np.number]) -> Rows:
    return np.asarray(np.clip(np.floor(values + 0.5), -FULL_SCALE, FULL_SCALE - 1), "<i2")


def _in_design_units(device: Device, rows: Rows) -> tuple[Floats, Floats, Floats]:
    ranges, (x, y, e) = device.setup.core.ranges, device.split(rows / FULL_SCALE)
    return x * ranges.reference, y * ranges.output, e * ranges.error
