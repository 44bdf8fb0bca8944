"""A device's params, table, paths and weights: reading, comparing and replacing them."""

import math
import struct
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fxhekm import Setup, prepare
from fxhekm.internals import CORE_VERSION, PARAMS, CoreData, array_shapes
from fxhekm.support import DeviceError, Floats, InputError, Samples, replacing
from fxhekm_hil.device.session import Session
from fxhekm_hil.wire.protocol import FULL_SCALE, Command, Region

EXPORT_FORMAT = 1
_GIVES_WAY = {"delta": "delta_db", "delta_db": "delta", "whitening_taps": "whitening", "taps": "whitening"}


def read(device: Session) -> CoreData:
    """What the device holds. Only the scales that it cannot know, the ranges, come from the design."""
    core, room = _template(device), device.room()
    params = _read_params(device, room)
    arrays = {}
    for name, like in core.arrays.items():
        region = Region[name.upper()]
        count = math.prod(array_shapes(params)[name])
        stored = device.read(region, min(max(count, 0) * like.itemsize, room[region]))
        arrays[name] = np.frombuffer(stored, like.dtype.newbyteorder("<"))
    return replace(core, params=params, arrays=arrays, weight_unit=_unit(core, params))


def running_weights(device: Session) -> Samples:
    """As the device stores them."""
    stored = device.read(Region.RUNNING_WEIGHTS, device.room()[Region.RUNNING_WEIGHTS])
    return np.frombuffer(stored, "<i4" if device.info.arithmetic == "fixed" else "<f4")


def weights(device: Session) -> Floats:
    """As they have adapted, in the design's units."""
    return running_weights(device).astype(np.float64) * weight_unit(device)


def weight_unit(device: Session) -> float:
    """The design's weight for a stored 1."""
    core = _template(device)
    return (
        core.weight_unit if device.info.design_hash == core.hash else _unit(core, _read_params(device, device.room()))
    )


def differences(held: CoreData, wanted: CoreData) -> list[str]:
    """A phrase for each param, and for the first element of each array, in which a device departs from a design."""
    found = [
        f"{name} is {value}, not {wanted.params[name]}"
        for name, value in held.params.items()
        if value != wanted.params[name]
    ]
    for name, array in wanted.arrays.items():
        if len(array) == len(held.arrays[name]) and len(where := np.flatnonzero(held.arrays[name] != array)):
            others = f" (and {len(where) - 1} more)" if len(where) > 1 else ""
            found.append(f"{name}[{where[0]}] is {held.arrays[name][where[0]]!s}, not {array[where[0]]!s}{others}")
    return found


def export(device: Session, path: Path) -> None:
    """Write the paths and weights in the design's units, so that a design file can name them, and the stored params."""
    held = read(device)
    r, fixed = held.ranges, held.arithmetic == "fixed"
    arrays: dict[str, Any] = {"initial_weights": held.arrays["weights"] * held.weight_unit, "weights": weights(device)}
    for name, shift, gain in (
        ("secondary", "antinoise_shift", r.error / r.output),
        ("primary", "primary_shift", r.error / r.reference),
        ("feedback", "feedback_shift", r.reference / r.output),
    ):
        arrays[name] = held.arrays[name].astype(np.float64) * gain / 2 ** (held.params[shift] * fixed)
    arrays["feedback"] = np.pad(arrays["feedback"], (min(len(arrays["feedback"]), 1), 0))  # from zero delay
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, format=EXPORT_FORMAT, sample_rate=held.sample_rate, params=list(held.params.values()), **arrays)


def retuned(setup: Setup, changes: Mapping[str, Any]) -> Setup:
    """The design with some keys changed, and its open values as they were chosen: one knob must not move the others.

    Another rule or another plant is another problem, for which they are chosen anew.
    """
    keys = {key.removeprefix("controller.") for key in changes}
    if keys & {"algorithm", "preset"} or any(key.startswith(("plant", "noise", "sample_rate")) for key in keys):
        return prepare(setup.design.with_values(changes))
    freed = {_GIVES_WAY.get(key) for key in keys}
    kept = {f"controller.{key}": choice.value for key, choice in setup.choices.items() if key not in freed}
    return prepare(setup.design.with_values(kept | dict(changes)))


def change(device: Session, setup: Setup | None, keep_weights: bool) -> None:
    """Give a stopped device the values of `setup`, or its own again. `InputError` means that nothing was changed."""
    device.need("calibrate")
    core, room = setup.core if setup else read(device), device.room()
    _check_fit(device, core, room)
    if keep_weights:
        core = replace(core, arrays={**core.arrays, "weights": _adapted(device, core)})
    params = np.array(list(core.params.values()), "<i4").tobytes()
    device.write(Region.PARAMS, params[: room[Region.PARAMS]].ljust(room[Region.PARAMS], b"\0"))
    for name, array in core.arrays.items():
        if len(array):
            device.write(Region[name.upper()], array.astype(array.dtype.newbyteorder("<")).tobytes())
    device.ask(Command.COMMIT, struct.pack("<Q", int(core.hash, 16)))


def _template(device: Session) -> CoreData:
    if device.info.core_version != CORE_VERSION:
        raise DeviceError(
            f"{device} has version {device.info.core_version} of the core, and this fxhekm has {CORE_VERSION}. "
            "Program it again with `fxhekm flash`."
        )
    return device.setup.with_arithmetic(device.info.arithmetic).core


def _read_params(device: Session, room: dict[Region, int]) -> dict[str, int]:
    size = 4 * len(PARAMS)
    stored = device.read(Region.PARAMS, min(size, room[Region.PARAMS])).ljust(size, b"\0")
    return dict(zip(PARAMS, np.frombuffer(stored, "<i4").tolist(), strict=True))


def _unit(core: CoreData, params: dict[str, int]) -> float:
    return core.weight_unit * 2.0 ** (core.params["output_shift"] - min(max(params["output_shift"], 0), 31))


def _adapted(device: Session, core: CoreData) -> Samples:
    """The running weights, stored as `core` would. Full scale is the converters', so it is the same for both."""
    running, like = running_weights(device), core.arrays["weights"]
    if not 0 < len(running) <= len(like):
        cause = (
            f"has {len(running)} taps, and the design {len(like)}" if len(running) else "has not run since its reset"
        )
        raise InputError(f"The weights cannot be kept: the device {cause}. Run it in live mode on this design first.")
    shift = core.params["output_shift"] - _read_params(device, device.room())["output_shift"]
    scaled = np.pad(running * 2.0**shift, (0, len(like) - len(running)))
    return (np.clip(np.round(scaled), -(2**31), 2**31 - 1) if core.arithmetic == "fixed" else scaled).astype(like.dtype)


def _check_fit(device: Session, core: CoreData, room: dict[Region, int]) -> None:
    info, faults = device.info, []
    _template(device)
    if (core.arithmetic, round(core.sample_rate)) != (info.arithmetic, info.sample_rate):
        faults.append(f"it was built for {info.arithmetic} arithmetic at {info.sample_rate} Hz")
    else:
        for name, array in core.arrays.items():
            if len(array) and array.nbytes > (size := room[Region[name.upper()]]):
                faults.append(f"it has room for {size // array.itemsize} taps of {name}, not {len(array)}")
    if core.params["output_limit"] > info.output_limit:
        faults.append(
            f"its output was limited to {info.output_limit / FULL_SCALE:.4g} of full scale, and nothing but a new "
            "build can raise that (see controller.output_limit)"
        )
    if any(list(core.params.values())[room[Region.PARAMS] // 4 :]):
        faults.append("its firmware is older than a feature that the design uses")
    if faults:
        raise InputError(
            f"The design does not fit the device: {'; '.join(faults)}. "
            "Change the design, or program the device with `fxhekm flash`."
        )
