"""Measurements as engineers save them: one reader for the library, the design file and `inspect`."""

from fxhekm.readers.envelope import arrival as arrival
from fxhekm.readers.envelope import response_span as response_span
from fxhekm.readers.formats import read_measurement
from fxhekm.readers.measurement import Measurement, Source
from fxhekm.readers.names import resolve_path as resolve_path
from fxhekm.readers.recordings import load_recording
from fxhekm.readers.responses import latency_warning as latency_warning
from fxhekm.readers.responses import load_responses
from fxhekm.readers.text import read_text as read_text

# Only these are public. The others serve the rest of fxhekm.
__all__ = ["Measurement", "Source", "load_recording", "load_responses", "read_measurement"]
