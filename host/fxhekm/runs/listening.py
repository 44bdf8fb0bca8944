"""The error microphone as WAV files, without the controller and with it."""

import io
import os
from pathlib import Path

import numpy as np
import soundfile

from fxhekm.dsp.filters import peak
from fxhekm.runs.trial import Signals
from fxhekm.support.files import write_generated

PEAK = 0.7  # of full scale


def save_wavs(signals: Signals, folder: str | os.PathLike[str], *, force: bool = False) -> list[Path]:
    """Write before.wav and after.wav, at the same gain."""
    return write_generated(Path(folder), wav_pair(signals), force=force)


def wav_pair(signals: Signals, span: slice = slice(None)) -> dict[str, bytes]:
    """Each file's contents, by name. A run that diverges is clipped 12 dB above the noise, to spare the listener."""
    before, after = signals.d[span], np.nan_to_num(signals.e[span])
    largest = max(peak(before), min(peak(after), 4 * peak(before))) or 1.0
    files = {}
    for name, samples in (("before.wav", before), ("after.wav", after)):
        file = io.BytesIO()
        scaled = np.clip(samples, -largest, largest) * (PEAK / largest)
        soundfile.write(file, scaled, round(signals.sample_rate), "PCM_16", format="WAV")
        files[name] = file.getvalue()
    return files
