"""MAT files: v4 to v7 through SciPy, and v7.3, which is HDF5, through h5py. A struct's fields are named `s.field`."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any, BinaryIO

import numpy as np

from fxhekm.readers import ita, simulink, sofa
from fxhekm.readers.measurement import Measurement, Source, parsing
from fxhekm.readers.named_arrays import Variable, plain_name
from fxhekm.readers.neighbours import TIME_NAME, is_setting
from fxhekm.readers.variables import read_variables
from fxhekm.support.arrays import Samples
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_FILE_BYTES, MAX_SAMPLES, MAX_VARIABLES, check_limit

HDF5_SIGNATURE = b"\x89HDF"
_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of a v5 element that holds another, deflated
_NUMERIC_CLASSES = {"double", "single"} | {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_MAX_DEPTH = 8
_LONGEST_TEXT = 1000
# What turns an object, called X here, into arrays.
_CONVERSIONS = {
    "tf zpk ss idtf idss idpoly": "[num, den] = tfdata(X, 'v'); Ts = X.Ts; save path.mat num den Ts "
    "(if X is continuous, first X = c2d(X, 1/fs))",
    "timeseries": "t = X.Time; h = squeeze(X.Data); save path.mat t h",
    "table timetable": "writetable(X, 'path.csv'), or writetimetable",
    "dfilt dsp digitalFilter": "h = impz(X); save path.mat h",
    "itaAudio itaResult": "ita_write(X, 'path.ita'), which saves plain arrays",
}


@dataclass(frozen=True)
class _Object:
    """An instance of a class, which only MATLAB can decode."""

    kind: str


_Found = Iterator[tuple[str, Variable | str | _Object]]


def read_mat(source: Source) -> Measurement:
    """A variable, a pole-zero pair, or a channel of a structure that Simulink, the ITA-Toolbox or SOFA defines."""
    with source.file.open("rb") as stream, parsing("MAT or HDF5 file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects and duplicate names, which are not read
        header = stream.read(_HEADER_BYTES)
        stream.seek(512)  # MATLAB's own header comes first, and has not always said 7.3
        if header.startswith((b"MATLAB 7.3", HDF5_SIGNATURE)) or stream.read(4) == HDF5_SIGNATURE:
            import h5py

            with h5py.File(source.file, "r", locking=False) as root:
                if sofa.is_sofa(root):
                    return sofa.read_sofa(root, source)
                kind = "MATLAB v7.3" if header.startswith(b"MATLAB") else "HDF5"
                return _read(_hdf5_variables(root, "", 0), kind, source)
        if header.startswith(b"MATLAB"):
            _check_elements(stream, "<" if header[126:] == b"IM" else ">", source.file.stat().st_size)
        return _read(_classic_variables(stream), "MATLAB", source)


def _read(found: _Found, kind: str, source: Source) -> Measurement:
    members = dict(islice(found, 10 * MAX_VARIABLES))
    check_limit(len(members), 10 * MAX_VARIABLES - 1, "variables and texts or more")
    variables = {name: member for name, member in members.items() if isinstance(member, Variable)}
    texts = {name: member for name, member in members.items() if isinstance(member, str)}
    objects = {name: member.kind for name, member in members.items() if isinstance(member, _Object)}
    check_limit(len(variables), MAX_VARIABLES, "variables")
    arrays = [name for name, array in variables.items() if array.size > 1 and not TIME_NAME.fullmatch(plain_name(name))]
    if source.variable in objects or (objects and not arrays and source.variable not in variables):
        raise _object_error(
            name := source.variable if source.variable in objects else next(iter(objects)), objects[name]
        )
    if not source.numerator and source.variable not in variables:
        if names := ita.structs(variables, texts):
            return ita.read_ita(names, variables, texts, source)
        logs = simulink.structs(variables)
        only = next((log for log in logs if all(name.startswith(f"{log}.") for name in arrays)), None)
        if (log := source.variable or only) in logs:
            return simulink.read_simulink(logs[log], variables, texts, source)
        if logs and not source.variable:
            others = [name for name in arrays if not name.startswith(tuple(f"{log}." for log in logs))]
            raise InputError(
                f"it holds several signals: {', '.join([*logs, *others][:40])}. Choose one with `variable`."
            )
    stored = replace(read_variables(variables, source), format=kind)
    if objects and not source.variable and not source.numerator:
        listed = ", ".join(f"{name} ({objects[name]})" for name in list(objects)[:8])
        return stored.with_warnings(f"MATLAB objects were left unread: {listed}.")
    return stored


def _object_error(name: str, kind: str) -> InputError:
    ways = (way for kinds, way in _CONVERSIONS.items() if kind.partition(".")[0] in kinds.split())
    way = next(ways, "copy its samples to a plain vector h and its rate to fs, then save path.mat h fs")
    return InputError(
        f"'{name}' is a MATLAB object ({kind}), which only MATLAB can read. Convert it there: {way.replace('X', name)}."
    )


def _check_elements(stream: BinaryIO, byte_order: str, size: int) -> None:
    """Refuse a truncated file, or one that would unpack beyond the limit, from the tags alone."""
    position, unpacked = _HEADER_BYTES, 0
    while position != size:
        stream.seek(position)
        kind, length = struct.unpack(f"{byte_order}II", stream.read(8).ljust(8, b"\xff"))
        if position + 8 + length > size:
            raise InputError(f"the file is truncated: the variable at byte {position:,} is incomplete. Copy it again.")
        position += 8 + length
        if kind == _COMPRESSED:
            _, length = struct.unpack(f"{byte_order}II", zlib.decompressobj().decompress(stream.read(4096), 8))
        unpacked += length
        check_limit(unpacked, MAX_FILE_BYTES, "bytes once unpacked")


def _classic_variables(stream: BinaryIO) -> _Found:
    import scipy.io

    def load(name: str) -> Samples:
        stream.seek(0)
        values: Samples = scipy.io.loadmat(stream, variable_names=[name])[name]
        return values

    stream.seek(0)
    try:
        listed = scipy.io.whosmat(stream)
    except TypeError:  # it cannot list an object, though it can load one
        stream.seek(0)
        for name, value in scipy.io.loadmat(stream).items():
            yield from () if name.startswith("__") else _members(name, value)
        return
    for name, shape, kind in listed:
        if kind in _NUMERIC_CLASSES and not name.startswith("__"):
            yield name, Variable(shape, partial(load, name))
        elif kind in ("struct", "cell", "object", "opaque"):
            check_limit(math.prod(shape), MAX_VARIABLES, f"elements in '{name}'")
            yield from _members(name, load(name))


def _members(name: str, value: Any) -> _Found:
    """What is within a struct or a cell array, named as MATLAB indexes it."""
    if type(value).__name__ == "MatlabOpaque":
        words = [word.decode(errors="replace") if isinstance(word, bytes) else word for word in value.flat[0]]
        # Its own name if it is a variable, its type system, and its class.
        *names, _, kind = [word for word in words if isinstance(word, str)]
        yield "".join(names) or name, _Object(kind)
    elif hasattr(value, "classname"):
        yield name, _Object(str(value.classname))
    if type(value) is not np.ndarray:
        return  # also a function handle or a sparse matrix
    if value.dtype.names:
        for number, record in enumerate(value.ravel(order="F"), 1):
            for field in value.dtype.names:
                yield from _members(f"{name}({number}).{field}" if value.size > 1 else f"{name}.{field}", record[field])
    elif value.dtype.kind == "O":
        for number, cell in enumerate(value.ravel(order="F"), 1):
            yield from _members(f"{name}{{{number}}}", cell)
    elif value.dtype.kind in "iufc":
        yield name, Variable.of(value)
    elif value.dtype.kind == "U" and value.size == 1:
        yield name, value.item()


def _hdf5_variables(node: Any, name: str, depth: int) -> _Found:
    import h5py

    kind = node.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if depth > _MAX_DEPTH or "MATLAB_empty" in node.attrs or "MATLAB_sparse" in node.attrs:
        return
    if "MATLAB_object_decode" in node.attrs:
        yield name, _Object(kind)
        return
    for key in () if kind else node.attrs:  # other programs keep the rate in an attribute
        if is_setting(key) and (held := node.attrs.get_id(key)).shape in ((), (1,)) and held.dtype.kind in "iuf":
            yield f"{name}.{key}" if name else key, Variable.of(np.asarray(node.attrs[key]))
    if isinstance(node, h5py.Group):
        for key in node:
            # "#refs#" holds the contents of cells. A link could lead to another file.
            if not key.startswith("#") and isinstance(node.get(key, getlink=True), h5py.HardLink):
                yield from _hdf5_variables(node[key], f"{name}.{key}" if name else key, depth + 1)
    elif h5py.check_ref_dtype(node.dtype):
        check_limit(node.size, MAX_VARIABLES, f"elements in '{name}'")
        parent, _, field = name.rpartition(".")
        for number, reference in enumerate(node[()].ravel(), 1):
            member = f"{name}{{{number}}}" if kind == "cell" else f"{parent}({number}).{field}"
            yield from _hdf5_variables(node.file[reference], member, depth + 1)
    elif kind == "char" and node.size <= _LONGEST_TEXT and not node.external:
        yield name, "".join(map(chr, node[()].ravel()))
    elif (not kind or kind in _NUMERIC_CLASSES) and (node.dtype.kind in "iufc" or node.dtype.names == ("real", "imag")):
        if node.external or node.is_virtual:
            return
        # MATLAB stores by columns, so HDF5 sees every array transposed. Which way a matrix lies is found later.
        turned = bool(kind) or node.ndim < 3
        yield name, Variable(node.shape[:: -1 if turned else 1], partial(_hdf5_values, node, turned))


def _hdf5_values(dataset: Any, turned: bool) -> Samples:
    check_limit(math.prod(dataset.chunks or ()), MAX_SAMPLES, "values in one chunk")
    values = np.asarray(dataset[()]).T if turned else np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
