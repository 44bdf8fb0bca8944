"""Octave's text format, which its `save` writes by default, often under the name .mat."""

import re
from dataclasses import replace

import numpy as np

from fxhekm.readers.measurement import Measurement, Source, parsing
from fxhekm.readers.named_arrays import Variable
from fxhekm.readers.variables import read_variables
from fxhekm.support.errors import InputError

_NAME = re.compile(r"^# name: (.+)\n# type: (.+)$", re.MULTILINE)
_SIZE = re.compile(r"^# rows: (\d+)\n# columns: (\d+)$", re.MULTILINE)


def is_octave(text: str) -> bool:
    """Whether the text opens with a saved variable."""
    return bool(_NAME.search(text[:1000]))


def read_octave(text: str, source: Source) -> Measurement:
    """A real matrix or scalar, chosen as in a MAT file."""
    parts = _NAME.split(text)[1:]
    variables = {}
    for name, kind, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        size = _SIZE.search(body)
        if kind != "scalar" and not (kind == "matrix" and size):
            continue
        if name in variables:
            raise InputError(f"it holds two variables named '{name}'. Save it again with `save -v7`.")
        with parsing("Octave file"):
            values = np.array(re.sub(r"#.*", "", body).split(), dtype=np.float64)
            variables[name] = Variable.of(values.reshape((int(size[1]), int(size[2])) if size else ()))
    return replace(read_variables(variables, source), format="Octave text")
