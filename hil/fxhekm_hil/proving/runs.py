"""Running a design on a device, and judging it."""

import os
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from fxhekm.internals import DesignLike
from fxhekm.support import DeviceError, InputError, suggest
from fxhekm_hil.device import settings
from fxhekm_hil.device.device import Device
from fxhekm_hil.ports.connection import FirmwareLike, check_design, connect
from fxhekm_hil.proving.evidence import Evidence
from fxhekm_hil.proving.lockstep import run_lockstep
from fxhekm_hil.proving.realtime import run_live, run_selftest
from fxhekm_hil.proving.result import HilResult, RunCancelled, RunInterruptedError

MODES = {"lockstep": run_lockstep, "selftest": run_selftest, "live": run_live}


def run_hil(
    design: DesignLike | Device,
    port: str = "auto",
    mode: str = "lockstep",
    progress: Callable[[float], None] | None = None,
    firmware: FirmwareLike | None = None,
    *,
    plant: DesignLike | None = None,
    record: str | os.PathLike[str] | None = None,
) -> HilResult:
    """Run a design in "lockstep", "selftest" or "live" mode. `connect` explains the other arguments.

    Given a `Device`, it runs that device's design, and leaves it open. If the device fails on the way, the
    `RunInterruptedError` holds the result so far. So does the `RunCancelled` that Ctrl-C raises.
    """
    if mode not in MODES:
        raise InputError(f"The mode '{mode}' is not known. {suggest(mode, MODES)}")
    if not isinstance(design, Device):
        if plant is not None and mode != "live":
            raise InputError(f"Another plant matters only in live mode, not in {mode}. Add --mode live.")
        with connect(design, port, firmware=firmware, plant=plant, record=record) as device:
            return run_hil(device, mode=mode, progress=progress)

    check_design(design)
    design.need(mode)
    found = Evidence(design, mode, progress or (lambda _: None))
    try:
        # The hash says which design the image was made from, but not that the image is still whole.
        if "read" in design.info.capabilities:
            damage = settings.differences(design.settings(), design.setup.core)
            found.faults += [f"the firmware is damaged: {phrase}" for phrase in damage[:1]]
        with np.errstate(all="ignore"):  # a float32 design may diverge
            MODES[mode](found)
    except DeviceError as error:
        if found.faults:  # the damage explains why the device would not run
            return found.result(str(error))
        message = f"{error} {found.samples:,} samples had run."
        raise RunInterruptedError(message, found.result(message)) from error
    except KeyboardInterrupt:
        with suppress(DeviceError):
            design.stop()
        message = f"Interrupted after {found.samples:,} samples."
        raise RunCancelled(message, found.result(message)) from None
    return found.result()
