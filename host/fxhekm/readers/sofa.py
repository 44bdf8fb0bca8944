"""SOFA (AES69), which is HDF5: a response for each position, receiver and emitter."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fxhekm.readers.measurement import Measurement, Source, choose_channel
from fxhekm.readers.pole_zero import impulse_response
from fxhekm.readers.spectrum import from_complex
from fxhekm.support.arrays import Floats
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_RESPONSE_SAMPLES, MAX_SAMPLES, check_limit

_KINDS = ("Data.IR", "Data.Real", "Data.SOS")
_NEAR_DEGREES = 1.0


def is_sofa(root: Any) -> bool:
    """Whether an open HDF5 file follows the conventions."""
    return _text(root, "Conventions") == "SOFA" or "Data.IR" in root


def read_sofa(root: Any, source: Source) -> Measurement:
    """The response at one `position`. The channels are the receivers, with a column for each emitter."""
    kind = next((name for name in _KINDS if name in root), None)
    if kind is None or _text(root.get("EmitterPosition"), "Type").lower() == "spherical harmonics":
        raise InputError("this SOFA file holds no responses at positions. Convert it to the data type FIR.")
    data = _dataset(root, kind)
    if data.ndim not in (3, 4):
        raise InputError(f"'{kind}' has {data.ndim} dimensions, and SOFA has 3 or 4. Save it again.")
    # The emitters come last, but before the samples in the data type that version 2.0 replaced.
    emitter_axis = 2 if _text(root, "DataType") == "FIRE" else 3
    emitters = data.shape[emitter_axis] if data.ndim == 4 else 1
    position, note, doubts = _position(root, data.shape[0], source.position)
    channel, warnings = choose_channel(source.channel, data.shape[1] * emitters)
    receiver, emitter = divmod(channel, emitters)
    index: list[Any] = [position, receiver, slice(None)]
    if data.ndim == 4:
        index.insert(emitter_axis, emitter)
    check_limit(math.prod(data.shape[2:]) // emitters, MAX_RESPONSE_SAMPLES, "samples in a response")
    values = np.asarray(data[tuple(index)], dtype=float)
    if kind == "Data.Real":
        spectrum = values + 1j * _dataset(root, "Data.Imag")[tuple(index)]
        stored = from_complex(np.asarray(_dataset(root, "N")[()], dtype=float), spectrum, source.sample_rate)
    else:
        if kind == "Data.SOS":
            values = impulse_response([(row[:3], row[3:]) for row in values.reshape(-1, 6)], kind)
        stored = Measurement(values, sample_rate=_entry(root, "Data.SamplingRate", position), time_zero=0.0)
        stored = _delayed(stored, _entry(root, "Data.Delay", position, receiver, emitter) or 0.0)
    convention = _text(root, "SOFAConventions")
    stored = replace(stored, format="SOFA", channels=data.shape[1] * emitters, inputs=emitters)
    stored = stored.with_notes(*[f"Its convention is {convention}."] * bool(convention), note)
    return stored.with_warnings(*doubts, *warnings)


def _text(node: Any, name: str) -> str:
    value = node.attrs.get(name, "") if node is not None else ""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _dataset(root: Any, name: str) -> Any:
    import h5py

    if not isinstance(root.get(name, getlink=True), h5py.HardLink) or root[name].external or root[name].is_virtual:
        raise InputError(f"'{name}' is missing, or kept in another file. Save it again as one SOFA file.")
    check_limit(math.prod(root[name].chunks or ()), MAX_SAMPLES, "values in one chunk")
    return root[name]


def _entry(root: Any, name: str, *index: int) -> float | None:
    """A dimension of 1 means the same for all."""
    if name not in root or not (data := _dataset(root, name)).size:
        return None
    return float(data[tuple(k if extent > 1 else 0 for k, extent in zip(index, data.shape, strict=False))].ravel()[0])


def _delayed(stored: Measurement, delay: float) -> Measurement:
    """Whole samples become zeros, and the rest moves t = 0."""
    if not abs(delay) < MAX_RESPONSE_SAMPLES:
        raise InputError(f"its Data.Delay, {delay:g} samples, is not possible. Save it again.")
    if not delay:
        return stored
    whole = max(0, math.floor(delay))
    stored = replace(stored, samples=np.pad(stored.samples, (whole, 0)), time_zero=whole - delay + 0.0)
    return stored.with_notes(f"Data.Delay, {delay:g} samples, is included.")


def _sources(root: Any, count: int) -> Floats | None:
    """Each source as x, y and z, if there is one for each position."""
    if "SourcePosition" not in root or (data := _dataset(root, "SourcePosition")).shape != (count, 3):
        return None
    check_limit(data.size, MAX_RESPONSE_SAMPLES, "coordinates")
    points = np.asarray(data[()], dtype=float)
    return points if _text(data, "Type").lower() == "cartesian" else _cartesian(*points.T)


def _cartesian(azimuth: Any, elevation: Any, distance: Any) -> Floats:
    turn, rise = np.radians(azimuth), np.radians(elevation)
    return np.asarray((distance * np.array([np.cos(rise) * np.cos(turn), np.cos(rise) * np.sin(turn), np.sin(rise)])).T)


def _position(root: Any, count: int, asked: Any) -> tuple[int, str, list[str]]:
    """The measurement to read, a note of where it is, and any doubts."""
    points, doubts = _sources(root, count), []
    if asked is None:
        index = 0
        doubts += [f"it has {count:,} positions, and position 0 was read. Set `position` to choose."] * (count > 1)
    elif isinstance(asked, int) and not isinstance(asked, bool):
        if not 0 <= (index := asked) < count:
            raise InputError(f"there is no position {asked}: it has positions 0 to {count - 1}.")
    else:
        index, degrees = _nearest(points, asked)
        doubts += [f"no source is at {list(asked)}, so one {degrees:.3g}° away was read."] * (degrees > _NEAR_DEGREES)
    if points is None:
        return index, f"This is position {index}.", doubts
    x, y, z = points[index].round(9)
    azimuth, elevation = math.degrees(math.atan2(y, x)) % 360, math.degrees(math.atan2(z, math.hypot(x, y))) + 0.0
    where = f"azimuth {azimuth:.5g}°, elevation {elevation:.5g}°, {math.hypot(x, y, z):.4g} m"
    return index, f"This is position {index}, with the source at {where}.", doubts


def _nearest(points: Floats | None, asked: Any) -> tuple[int, float]:
    """The position nearest in direction, and among those in distance; and by how many degrees it misses."""
    listed = isinstance(asked, list | tuple) and len(asked) in (2, 3)
    if not listed or not all(isinstance(value, int | float) and abs(value) < 1e6 for value in asked):
        raise InputError(
            f"`position` is {str(asked)[:60]}. Give its number, or [azimuth, elevation] in degrees, with the distance "
            "in metres as a third value if it matters."
        )
    if points is None or (len(points) > 1 and not np.ptp(points, axis=0).any()):
        raise InputError("its positions do not differ in where the source is. Set `position` to a number.")
    distances = np.linalg.norm(points, axis=1)
    cosines = points @ _cartesian(asked[0], asked[1], 1) / np.maximum(distances, 1e-30)
    degrees = np.degrees(np.arccos(np.clip(cosines, -1, 1)))
    nearest = np.flatnonzero(degrees <= degrees.min() + 1e-3)
    index = int(nearest[np.argmin(np.abs(distances[nearest] - asked[2])) if len(asked) == 3 else 0])
    return index, float(degrees[index])
