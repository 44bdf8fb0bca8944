"""A device's params, table, paths and weights: reading, comparing and replacing them."""

import math
import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fxhekm import Setup, prepare
from fxhekm.internals import ARRAYS, CORE_VERSION, PARAMS, CoreData, array_shapes, matrix, padded, plain
from fxhekm.support import DeviceError, Floats, InputError, Samples, replacing
from fxhekm_hil.device.session import Session
from fxhekm_hil.wire import protocol
from fxhekm_hil.wire.protocol import FULL_SCALE, Command, Region

EXPORT_FORMAT = 1
_GIVES_WAY = {"delta": "delta_db", "delta_db": "delta", "whitening_taps": "whitening", "taps": "whitening"}
_SHIFTS = {"secondary": "antinoise_shift", "primary": "primary_shift", "feedback": "feedback_shift"}


@dataclass(frozen=True, eq=False)
class Record:
    """A calibration in the device's flash."""

    built_hash: str  # of the firmware on which it was saved
    design_hash: str
    core: CoreData


def read(device: Session) -> CoreData:
    """What the device holds. Only the scales that it cannot know, the ranges, come from the design."""
    _template(device)
    room = device.room()
    return _decoded(device, lambda name, most: device.read(region := Region[name.upper()], min(most, room[region])))


def saved_record(device: Session) -> Record | None:
    """What flash holds, even if it was saved on other firmware. None if there is nothing that this version can read."""
    stored = protocol.parse_record(device.read(Region.SAVED, device.room()[Region.SAVED]))
    if stored is None:
        return None
    built_hash, design_hash, parts = stored
    named = dict(zip(("params", *ARRAYS), parts, strict=False))
    try:
        core = _decoded(device, lambda name, _: named.get(name, b""))
    except ValueError:  # not whole numbers of this arithmetic
        return None
    whole = all(len(core.arrays[name]) == math.prod(shape) for name, shape in array_shapes(core.params).items())
    return Record(built_hash, design_hash, core) if whole else None


def learnt(device: Session, held: CoreData | None = None) -> CoreData:
    """The settings, with the paths that tracking has put in their place, and the params that scale those."""
    held = held or read(device)
    if "track" not in device.info.capabilities or not (size := device.room()[Region.RUNNING_PARAMS]):
        return held
    arrays = {
        name: np.frombuffer(device.read(Region[f"RUNNING_{name.upper()}"], like.nbytes), like.dtype)
        for name, like in held.arrays.items()
        if name in _SHIFTS
    }
    return replace(held, params=_params(device.read(Region.RUNNING_PARAMS, size)), arrays={**held.arrays, **arrays})


def running_weights(device: Session) -> Samples:
    """As the device stores them."""
    stored = device.read(Region.RUNNING_WEIGHTS, device.room()[Region.RUNNING_WEIGHTS])
    return np.frombuffer(stored, "<i4" if device.info.arithmetic == "fixed" else "<f4")


def weights(device: Session) -> Floats:
    """As they have adapted, in the design's units."""
    running, core = running_weights(device), _template(device)
    if device.info.design_hash != core.hash:
        core = _with_params(core, _read_params(device, device.room()))
    return plain(_by_filter(device, running).T.swapaxes(1, 2)).astype(np.float64) * core.weight_unit


def air_paths(setup: Setup, core: CoreData) -> tuple[Floats, Floats]:
    """The secondary and feedback paths as `core` knows them: (taps, outputs, inputs) from zero delay, at the
    converters' rate, with full scale at 1. A decimating controller's own are slower, so the design's stand in."""
    if not core.params["decimation"]:
        return _path(core, "secondary"), padded(_path(core, "feedback"), 1)
    stage, r, (references, loudspeakers, _) = setup.scenario.stages[0], core.ranges, core.channels
    feedback = matrix(stage.feedback) if stage.feedback.size else np.zeros((0, references, loudspeakers))
    return matrix(stage.secondary) * r.output / r.error, padded(feedback, 1) * r.output / r.reference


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
    """Write the paths in use and the weights in the design's units, so that a design file can name them, and the stored
    params. A calibration in flash that the firmware ignores comes too, under names that begin with `saved_`."""
    core = learnt(device)
    arrays: dict[str, Any] = in_design_units(core) | {"weights": weights(device)}
    if device.info.saved_ignored and (record := saved_record(device)):
        arrays |= {f"saved_{name}": array for name, array in in_design_units(record.core).items()}
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, format=EXPORT_FORMAT, **arrays)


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
    """Give a stopped device the values of `setup`, or its own again with the paths that it has learnt.

    `InputError` means that nothing was changed.
    """
    device.need("calibrate")
    core, room = setup.core if setup else learnt(device), device.room()
    _check_fit(device, core, room)
    if keep_weights:
        core = replace(core, arrays={**core.arrays, "weights": _adapted(device, core)})
    put(device, core, room)


def put(device: Session, core: CoreData, room: dict[Region, int] | None = None) -> None:
    """Replace the settings of a stopped device with some that fit it."""
    room = room or device.room()
    params = np.array(list(core.params.values()), "<i4").tobytes()
    device.write(Region.PARAMS, params[: room[Region.PARAMS]].ljust(room[Region.PARAMS], b"\0"))
    for name, array in core.arrays.items():
        device.write(Region[name.upper()], array.astype(array.dtype.newbyteorder("<")).tobytes())
    device.ask(Command.COMMIT, struct.pack("<Q", int(core.hash, 16)))


def _template(device: Session) -> CoreData:
    if device.info.core_version != CORE_VERSION:
        raise DeviceError(
            f"{device} has version {device.info.core_version} of the core, and this fxhekm has {CORE_VERSION}. "
            f"{device.board.reprogram}."
        )
    return device.setup.with_arithmetic(device.info.arithmetic).core


def _decoded(device: Session, fetch: Callable[[str, int], bytes]) -> CoreData:
    """`fetch` gives the bytes of the params or of an array, of which it is told how many are of use."""
    core = _with_params(_template(device), _params(fetch("params", 4 * len(PARAMS))))
    arrays = {}
    for name, shape in array_shapes(core.params).items():
        kind = core.arrays[name].dtype.newbyteorder("<")
        arrays[name] = np.frombuffer(fetch(name, max(math.prod(shape), 0) * kind.itemsize), kind)
    return replace(core, arrays=arrays)


def _params(stored: bytes) -> dict[str, int]:
    """Those that the firmware is too old for are 0."""
    return dict(zip(PARAMS, np.frombuffer(stored.ljust(4 * len(PARAMS), b"\0"), "<i4").tolist(), strict=False))


def _read_params(device: Session, room: dict[Region, int]) -> dict[str, int]:
    return _params(device.read(Region.PARAMS, min(4 * len(PARAMS), room[Region.PARAMS])))


def _with_params(core: CoreData, params: dict[str, int]) -> CoreData:
    unit = core.weight_unit * 2.0 ** (core.params["output_shift"] - min(max(params["output_shift"], 0), 31))
    return replace(core, params=params, weight_unit=unit)


def _path(core: CoreData, name: str) -> Floats:
    shift = core.params[_SHIFTS[name]] * (core.arithmetic == "fixed")
    return matrix(core.unpacked(name)).astype(np.float64) / 2.0**shift


def in_design_units(core: CoreData) -> dict[str, Any]:
    """Its paths and initial weights, at the controller's own rate."""
    r, decimation = core.ranges, core.params["decimation"] or 1
    return {
        "sample_rate": core.sample_rate / decimation,
        "params": list(core.params.values()),
        "initial_weights": core.unpacked("weights") * core.weight_unit,
        "secondary": plain(_path(core, "secondary") * r.error / r.output),
        "primary": plain(_path(core, "primary") * r.error / r.reference),
        "feedback": plain(padded(_path(core, "feedback"), bool(core.params["feedback_taps"])) * r.reference / r.output),
    }


def _by_filter(device: Session, stored: Samples) -> Samples:
    """Weights as [loudspeaker, input, tap]."""
    references, errors, outputs = device.info.channels
    inputs = references + errors * (device.info.structure != "feedforward")
    return stored[: len(stored) // (outputs * inputs) * outputs * inputs].reshape(outputs, inputs, -1)


def _adapted(device: Session, core: CoreData) -> Samples:
    """The running weights, stored as `core` would. Full scale is the converters', so it is the same for both."""
    running, taps = _by_filter(device, running_weights(device)), core.params["taps"]
    if not 0 < (count := running.shape[2]) <= taps:
        cause = f"has {count} taps, and the design {taps}" if count else "has not run since its reset"
        raise InputError(f"The weights cannot be kept: the device {cause}. Run it in live mode on this design first.")
    shift = core.params["output_shift"] - _read_params(device, device.room())["output_shift"]
    scaled = np.pad(running * 2.0**shift, ((0, 0), (0, 0), (0, taps - count))).ravel()
    stored = np.clip(np.round(scaled), -(2**31), 2**31 - 1) if core.arithmetic == "fixed" else scaled
    return stored.astype(core.arrays["weights"].dtype)


def _check_fit(device: Session, core: CoreData, room: dict[Region, int]) -> None:
    info, faults = device.info, []
    _template(device)
    references, loudspeakers, microphones = core.channels
    shape = protocol.STRUCTURES[core.params["structure"]], (references, microphones, loudspeakers)
    if (core.arithmetic, round(core.sample_rate)) != (info.arithmetic, info.sample_rate):
        faults.append(f"it was built for {info.arithmetic} arithmetic at {info.sample_rate} Hz")
    elif shape != (info.structure, info.channels):
        faults.append(f"it was built for {info.structure} control of {protocol.shape(info.channels)} channels")
    elif any(list(core.params.values())[room[Region.PARAMS] // 4 :]):
        faults.append("its firmware is older than a feature that the design uses")
    else:
        faults += _stage_faults(device, core, room)
        for name, array in core.arrays.items():
            if array.nbytes > (size := room[Region[name.upper()]]):
                faults.append(f"it has room for {size // array.itemsize} taps of {name}, not {len(array)}")
    if core.params["output_limit"] > info.output_limit:
        faults.append(
            f"its output was limited to {info.output_limit / FULL_SCALE:.4g} of full scale, and nothing but a new "
            "build can raise that (see controller.output_limit)"
        )
    if faults:
        raise InputError(
            f"The design does not fit the device: {'; '.join(faults)}. "
            f"Change the design, or replace the firmware. {device.board.reprogram}."
        )


def _stage_faults(device: Session, core: CoreData, room: dict[Region, int]) -> list[str]:
    """A build links only the stages that its design uses."""
    can = device.info.capabilities
    if core.params["decimation"] or room[Region.RESAMPLING]:
        built = _read_params(device, room)["decimation"]
        if core.params["decimation"] != built:
            return [f"it was built for controller.decimation = {built or 1}"]
    if core.params["tracking"] and "track" not in can:
        return ["it was built without tracking"]
    if core.params["microphones"] and "general" not in can:
        return ["it was built without the general loop, which this design needs"]
    return []
