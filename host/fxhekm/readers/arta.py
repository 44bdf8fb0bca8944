"""ARTA's .pir: an 80-byte little-endian header, float32 samples, then the user's own text."""

import struct

import numpy as np

from fxhekm.readers.measurement import Measurement, Source
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_SAMPLES, check_limit

SIGNATURE = b"PIR\0"
_HEADER = struct.Struct("<20xfii48x")  # the rate in kHz, the rate in Hz, the number of samples


def read_pir(source: Source) -> Measurement:
    """The impulse response, whose time axis in ARTA starts at the first sample."""
    with source.file.open("rb") as stream:
        header = stream.read(_HEADER.size)
        if len(header) < _HEADER.size:
            raise InputError(f"the file is truncated: it ends at byte {len(header)}, in its header. Copy it again.")
        kilohertz, hertz, length = _HEADER.unpack(header)
        check_limit(length, MAX_SAMPLES, "samples")
        held = (source.file.stat().st_size - _HEADER.size) // 4
        if not 0 <= length <= held:
            raise InputError(
                f"the file is truncated: it holds {held:,} of the {length:,} samples that it declares. Copy it again."
            )
        samples = np.fromfile(stream, "<f4", length)
    return Measurement(samples.astype(np.float64), "ARTA impulse response", float(hertz or 1000 * kilohertz))
