"""MAT files: v4 to v7 through SciPy, and v7.3, which is HDF5, through h5py. A struct's fields are named `s.field`."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from fxhekm.readers.measurement import Measurement, Source, parsing
from fxhekm.readers.variables import Variable, read_variables
from fxhekm.support.arrays import Samples
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_FILE_BYTES, MAX_SAMPLES, MAX_VARIABLES, check_limit

HDF5_SIGNATURE = b"\x89HDF"
_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of a v5 element that holds another, deflated
_NUMERIC_CLASSES = {"double", "single"} | {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_MAX_DEPTH = 8


def read_mat(source: Source) -> Measurement:
    """A variable, or a pole-zero pair."""
    with source.file.open("rb") as stream, parsing("MAT file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects and duplicate names, which are not read
        header = stream.read(_HEADER_BYTES)
        if header.startswith((b"MATLAB 7.3", HDF5_SIGNATURE)):
            import h5py

            with h5py.File(source.file, "r", locking=False) as root:
                variables = _collect(_hdf5_variables(root, "", 0))
                return replace(read_variables(variables, source), format="MATLAB v7.3")
        if header.startswith(b"MATLAB"):
            _check_elements(stream, "<" if header[126:] == b"IM" else ">", source.file.stat().st_size)
        return replace(read_variables(_collect(_classic_variables(stream)), source), format="MATLAB")


def _collect(found: Iterator[tuple[str, Variable]]) -> dict[str, Variable]:
    variables = {}
    for name, variable in found:
        variables[name] = variable
        check_limit(len(variables), MAX_VARIABLES, "variables or more")
    return variables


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


def _classic_variables(stream: BinaryIO) -> Iterator[tuple[str, Variable]]:
    import scipy.io

    def load(name: str) -> Samples:
        stream.seek(0)
        values: Samples = scipy.io.loadmat(stream, variable_names=[name])[name]
        return values

    stream.seek(0)
    for name, shape, kind in scipy.io.whosmat(stream):
        if kind in _NUMERIC_CLASSES and not name.startswith("__"):
            yield name, Variable(shape, partial(load, name))
        elif kind in ("struct", "cell"):
            check_limit(math.prod(shape), MAX_VARIABLES, f"elements in '{name}'")
            yield from _members(name, load(name))


def _members(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    """The numeric arrays within a struct or a cell array, named as MATLAB indexes them."""
    if type(value) is not np.ndarray:
        return  # an object, a function handle or a sparse matrix
    if value.dtype.names:
        for number, record in enumerate(value.ravel(order="F"), 1):
            for field in value.dtype.names:
                yield from _members(f"{name}({number}).{field}" if value.size > 1 else f"{name}.{field}", record[field])
    elif value.dtype.kind == "O":
        for number, cell in enumerate(value.ravel(order="F"), 1):
            yield from _members(f"{name}{{{number}}}", cell)
    elif value.dtype.kind in "iufc":
        yield name, Variable.of(value)


def _hdf5_variables(node: Any, name: str, depth: int) -> Iterator[tuple[str, Variable]]:
    import h5py

    kind = node.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if depth > _MAX_DEPTH or "MATLAB_empty" in node.attrs or "MATLAB_sparse" in node.attrs:
        return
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
    elif (not kind or kind in _NUMERIC_CLASSES) and (node.dtype.kind in "iufc" or node.dtype.names == ("real", "imag")):
        if node.external or node.is_virtual:
            return
        # MATLAB stores by columns, so HDF5 sees every array transposed.
        yield name, Variable(node.shape[::-1], partial(_hdf5_values, node))


def _hdf5_values(dataset: Any) -> Samples:
    check_limit(math.prod(dataset.chunks or ()), MAX_SAMPLES, "values in one chunk")
    values = np.asarray(dataset[()]).T
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
