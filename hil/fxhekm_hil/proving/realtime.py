"""The two modes that run from the device's own timer: self-test and live."""

import logging
import math

import numpy as np
from numpy.typing import NDArray

from fxhekm import Setup
from fxhekm.internals import Converters, Core, CoreData, fir, metrics
from fxhekm.support import Floats
from fxhekm_hil.device.device import Device
from fxhekm_hil.proving.evidence import Evidence
from fxhekm_hil.proving.following import follow
from fxhekm_hil.proving.result import compare
from fxhekm_hil.wire.protocol import FULL_SCALE, Region

log = logging.getLogger("fxhekm.hil")

Rows = NDArray[np.int16]  # of x, y and e
ROUNDING_RMS = 1 / FULL_SCALE / math.sqrt(12)  # no level below this can be measured


def run_selftest(found: Evidence) -> None:
    """The design's own noise goes into the device's spare RAM, and its path estimates play the plant."""
    device = found.device
    device.need("selftest")
    setup, noise, ranges = device.setup, device.setup.scenario.first, device.setup.core.ranges
    count = min(setup.scenario.samples, device.info.capture_samples)
    found.whole_run = count == setup.scenario.samples
    found.simulated_db = metrics.reduction_db(noise.d[:count], _simulated_error(setup)[:count])
    silent = np.column_stack([noise.x[:count] / ranges.reference, np.zeros(count), noise.d[:count] / ranges.error])
    given = _to_converter(silent * FULL_SCALE)
    device.stop()
    device.write(Region.CAPTURE, given.tobytes(), found.stage(0, 0.3, given.nbytes))
    device.start("selftest", count)
    rows = _finish(found, count, 0.3)
    _, y, e = _in_design_units(rows, setup.core)
    x, _, d = _in_design_units(given[: len(rows)], setup.core)
    found.signals = [x, d, y, e]
    found.reduction_db = metrics.reduction_db(d, e)
    _check_plant(found, given[: len(rows)], rows)


def run_live(found: Evidence) -> None:
    """A simulated plant says what the noise would have been. Anywhere else, the device first listens to it."""
    device, wiring = found.device, found.device.wiring
    device.need("live")
    setup = device.setup
    count = (wiring.setup if wiring else setup).scenario.samples
    if not wiring or wiring.setup.design is setup.design:
        simulated = _simulated_error(_behind_converters(setup, device))
        found.simulated_db = metrics.reduction_db(setup.scenario.first.d, simulated)
    if device.backend == "board" and not (setup.scenario.converters or Converters()).output_range:
        log.warning("This design's paths were not measured through the converters. Run `fxhekm identify` first.")

    listens = not wiring or device.link.observe is not None  # whoever replays a recording has no plant
    if listens:
        device.start("probe", count, skip=count // 2)
        noise_rms = device.wait(found.stage(0, 0.3, count)).error_rms()
    device.start("live", count, skip=count // 2, capture=min(count, device.info.capture_samples))
    try:
        rows = _finish(found, count, 0.3 if listens else 0)
    finally:
        if wiring:
            rig, done = wiring.rig, min(wiring.rig.position, count)
            found.signals = [signal[:done] for signal in (rig.noise.x, rig.noise.d, rig.y, rig.e)]
            found.reduction_db = metrics.reduction_db(found.signals[1], found.signals[3])
    if not wiring and found.status:
        x, y, e = _in_design_units(rows, setup.core)
        found.signals = [x, e + _filtered(setup.controller.secondary, y), y, e]
        found.reduction_db = 20 * math.log10(max(noise_rms, ROUNDING_RMS) / max(found.status.error_rms(), ROUNDING_RMS))


def _finish(found: Evidence, count: int, started: float) -> Rows:
    """Wait for the run, and check what it captured against the core on this computer."""
    device, core = found.device, found.device.setup.core
    advance = found.stage(started, 0.8, count)

    def note(done: int) -> None:
        found.samples = done
        advance(done)

    found.status = device.wait(note)
    found.samples = found.status.samples
    if found.samples != count and not found.status.overruns:
        found.faults.append(f"the device stopped after {found.samples:,} of {count:,} samples")
    if "read" in device.info.capabilities:
        found.weights = device.weights()
    if "capture" not in device.info.capabilities:
        return np.zeros((0, 3), np.int16)
    rows = device.captured(found.stage(0.8, 1, min(count, device.info.capture_samples)))
    scale = FULL_SCALE / core.full_scale
    x, y, e = rows.T / scale
    blocks = follow(Core(core).replay, core, (x, y, e), found.weights / core.weight_unit)
    expected = _to_converter(np.concatenate([np.zeros(0), *blocks]) * scale)
    found.comparison = compare(rows[:, 1], expected, exact=core.arithmetic == "fixed", slack=1)
    return rows


def _check_plant(found: Evidence, given: Rows, rows: Rows) -> None:
    """The microphones must have heard the noise and the outputs, as the path estimates say, to within rounding."""
    core, y = found.device.setup.core, rows[:, 1].astype(np.float64)
    feedback = np.r_[0, core.arrays["feedback"]] / 2.0 ** core.params["feedback_shift"]
    secondary = core.arrays["secondary"] / -(2.0 ** core.params["antinoise_shift"])
    for name, column, path in (("reference", 0, feedback), ("error", 2, secondary)):
        sound = np.clip(given[:, column] + _filtered(path.astype(np.float64), y), -FULL_SCALE, FULL_SCALE - 1)
        allowed = 1 + 1e-6 * np.abs(path).sum() * np.abs(y).max(initial=0)  # float32 sums
        if len(wrong := np.flatnonzero(np.abs(rows[:, column] - sound) > allowed)):
            found.faults.append(f"the device's plant model gives a wrong {name} at sample {wrong[0]}")


def _behind_converters(setup: Setup, device: Device) -> Setup:
    """With the device's resolution, or the design's where that is coarser."""
    stated, info = setup.scenario.converters or Converters(), device.info
    return setup.with_converters(min(stated.adc_bits or 16, info.adc_bits), min(stated.dac_bits or 16, info.dac_bits))


def _simulated_error(setup: Setup) -> Floats:
    return Core(setup.core).run(setup.scenario, setup.scenario.first).e


def _filtered(path: Floats, signal: Floats) -> Floats:
    return fir(path, signal) if len(signal) else signal


def _to_converter(values: NDArray[np.number]) -> Rows:
    return np.asarray(np.clip(np.floor(values + 0.5), -FULL_SCALE, FULL_SCALE - 1), "<i2")


def _in_design_units(rows: Rows, core: CoreData) -> Floats:
    ranges = core.ranges
    return np.asarray((rows * np.array([ranges.reference, ranges.output, ranges.error]) / FULL_SCALE).T)
