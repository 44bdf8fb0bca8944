"""NumPy's .npy and .npz. Each header is checked before its array is read, and pickles are never loaded."""

import math
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import IO

import numpy as np
from numpy.lib import format as npy

from fxhekm.readers.measurement import Measurement, Source, parsing
from fxhekm.readers.named_arrays import Variable
from fxhekm.readers.variables import read_variables
from fxhekm.support.arrays import Samples
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_FILE_BYTES, MAX_SAMPLES, MAX_VARIABLES, check_limit

SIGNATURE = b"\x93NUMPY"
_NO_PICKLES = "it holds pickled Python objects, which can run code and are never loaded. Save a plain array of floats."


def read_npy(source: Source) -> Measurement:
    """A vector, a matrix, or a field of a record array."""
    with parsing("NumPy file"):
        found = _variables("array", lambda: source.file.open("rb"), source.file.stat().st_size)
        if found is None:
            raise InputError(_NO_PICKLES)
        found = {name.removeprefix("array."): variable for name, variable in found.items()}
        return replace(read_variables(found, source), format="NumPy array")


def read_npz(source: Source) -> Measurement:
    """One array of an archive."""
    with parsing("NumPy archive"), zipfile.ZipFile(source.file) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        check_limit(len(members), MAX_VARIABLES, "arrays")
        check_limit(sum(member.file_size for member in members), MAX_FILE_BYTES, "bytes once unpacked")
        variables: dict[str, Variable] = {}
        pickled = []
        for member in members:
            name = member.filename.removesuffix(".npy")
            found = _variables(name, partial(archive.open, member), member.file_size)
            if found is None:
                pickled.append(name)
            variables |= found or {}
        if pickled and (source.variable in pickled or not any(variable.size > 1 for variable in variables.values())):
            raise InputError(_NO_PICKLES)
        stored = replace(read_variables(variables, source), format="NumPy archive")
    return stored.with_warnings(f"pickled objects were left unread: {', '.join(pickled)}.") if pickled else stored


def _variables(name: str, opener: Callable[[], IO[bytes]], size: int) -> dict[str, Variable] | None:
    """The numeric arrays in one .npy stream of `size` bytes; None for a pickle."""
    with opener() as stream:
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        held = size - stream.tell()
    if dtype.hasobject:
        return None
    check_limit(math.prod(shape), MAX_SAMPLES, "values")
    if (declared := math.prod(shape) * dtype.itemsize) > held:
        raise InputError(f"the file is truncated: '{name}' has {held:,} of its {declared:,} bytes. Save it again.")

    def load(field: str | None) -> Samples:
        with opener() as stream:
            values: Samples = npy.read_array(stream, allow_pickle=False)
        return values[field] if field else values

    kinds: dict[str | None, np.dtype[np.generic]] = {field: dtype[field] for field in dtype.names or ()} or {
        None: dtype
    }
    return {
        f"{name}.{field}" if field else name: Variable(shape, partial(load, field))
        for field, kind in kinds.items()
        if kind.kind in "iufc"
    }
