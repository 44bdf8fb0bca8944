"""Lockstep: the host plays the plant, and every output must be the simulation's.

The simulation runs first, and the device gets its microphone samples in blocks. That is the same as closing the loop
one sample at a time: while the outputs agree, so do the plant's answers, up to and including the first that differs.
"""

import numpy as np

from fxhekm import Setup
from fxhekm.internals import COUNTERS, Conduct, Core, Rig, Trace, metrics
from fxhekm.support import Floats, Samples
from fxhekm_hil.device import settings
from fxhekm_hil.proving.evidence import Evidence
from fxhekm_hil.proving.following import follow
from fxhekm_hil.proving.result import compare


def run_lockstep(found: Evidence) -> None:
    device = found.device
    setup, noise = device.setup, device.setup.scenario.first
    core = Core(setup.core)
    trace = core.run(setup.scenario, noise)
    found.simulated_db = metrics.reduction_db(noise.d, trace.e)
    outputs, advance = np.empty_like(trace.core_y), found.stage(0, 1, len(noise.d))
    found.changes = len(setup.scenario.events)
    device.start("lockstep")
    try:
        for block in follow(device.step, setup, (trace.core_x, trace.core_y, trace.core_e), core.weights):
            outputs[found.samples : found.samples + len(block)] = block
            found.samples += len(block)
            advance(found.samples)
    finally:
        count = found.samples
        found.comparison = compare(outputs[:count], trace.core_y, exact=setup.arithmetic == "fixed")
        found.hear(noise.x[:count], noise.d[:count], *_heard(setup, trace, outputs[:count]))
    device.stop()
    found.status = device.status()
    found.early_trips = 0 if Conduct.of(found.status.trips, trace.muted).tripped_late else found.status.trips
    found.read_state()
    if not found.comparison.mismatches:
        _check_state(found, core)


def _heard(setup: Setup, trace: Trace, outputs: Samples) -> tuple[Floats, Floats]:
    """y and e, with the device's own outputs in the loudspeaker."""
    count = len(outputs)
    if np.array_equal(outputs, trace.core_y[:count]):
        return trace.y[:count], trace.e[:count]
    rig = Rig(setup.scenario, setup.controller.ranges)
    for output in np.nan_to_num(outputs / setup.core.full_scale, posinf=0, neginf=0).tolist():
        rig.reference()
        rig.error(output)
    return rig.y[:count], rig.e[:count]


def _check_state(found: Evidence, core: Core) -> None:
    """A fault in the low bits of the weights, or in a counter, may never reach an output."""
    exact = found.device.setup.arithmetic == "fixed"
    if "read" in found.device.info.capabilities:
        if found.weights.shape != core.weights.shape:
            found.faults.append(f"the device has {found.weights.size} weights, not {core.weights.size}")
        elif first := compare(found.weights, core.weights, exact=exact).first:
            found.faults.append(f"final weight {first.sample} is {first.got:.9g}, not {first.expected:.9g}")
    if exact and found.learnt and (apart := settings.differences(found.learnt, core.in_use)):
        found.faults.append(f"the paths that the device learnt are not the simulation's: {apart[0]}")
    for name in COUNTERS if exact else ():
        if (count := getattr(found.status, name)) != core.counters[name]:
            found.faults.append(f"the device counts {count} for '{name}', and the simulation {core.counters[name]}")
