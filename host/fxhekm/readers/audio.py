"""Every format of libsndfile. It reads a truncated file without a word, so that check is ours."""

import os
import re
import struct
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fxhekm.readers.measurement import Measurement, Source, choose_channel, parsing
from fxhekm.support.errors import InputError
from fxhekm.support.limits import MAX_SAMPLES, check_limit

SIGNATURES = (b"RIFF", b"RIFX", b"RF64", b"FORM", b"fLaC", b"OggS", b"ID3", b"riff", b"caff", b".snd")
TEXT_SIGNATURES = (b"NIST_1A\n", b"PVF1\n")
_BLOCK_VALUES = 1 << 18
_STREAMED_SIZES = (0xFFFFFFFF, 0x7FFFF000)  # written to a pipe, by a program that could not go back to the header
_OGG_HEADER_BYTES = 27
_OGG_MAX_PAGE_BYTES = _OGG_HEADER_BYTES + 255 + 255 * 255
_OGG_LAST_PAGE = 0x04


def is_audio(file: Path, head: bytes) -> bool:
    """Whether libsndfile knows the format. Several of its formats have no signature."""
    if head.startswith(b"\xff"):  # as an MPEG frame does, but raw samples too, in which a decoder would find noise
        return file.suffix.lower() in (".mp1", ".mp2", ".mp3") or b"Xing" in head[:40] or b"Info" in head[:40]
    import soundfile

    with suppress(soundfile.SoundFileError), file.open("rb") as stream, soundfile.SoundFile(stream):
        return True
    return False


def read_audio(source: Source, needed: Callable[[float], int] | None = None) -> Measurement:
    """One channel, with integer full scale as 1. `needed` turns the file's rate into the most samples to read."""
    import soundfile

    with source.file.open("rb") as stream, parsing("audio file"):
        _check_whole(stream)
        stream.seek(0)
        with soundfile.SoundFile(stream) as audio:
            if audio.format in ("AU", "W64", "CAF"):
                _check_log(audio.extra_info)
            channel, warnings = choose_channel(source.channel, audio.channels)
            length = min(audio.frames, needed(source.sample_rate or audio.samplerate)) if needed else audio.frames
            check_limit(length, MAX_SAMPLES, "samples")
            samples, done = np.empty(length), 0
            while done < length:  # by blocks, so that the other channels never fill memory
                block = audio.read(min(_BLOCK_VALUES // audio.channels, length - done), always_2d=True)
                if not len(block) and audio.format == "MP3":  # whose length may be an estimate
                    samples, warnings = samples[:done], (*warnings, "it ends early. It may be truncated.")
                    break
                if not len(block):
                    raise _truncated(f"it ends after {done:,} of the {audio.frames:,} samples that it declares")
                samples[done : done + len(block)] = block[:, channel]
                done += len(block)
            kind = f"{audio.format} audio, {audio.subtype_info}"
            notes = ("MP3 coding may delay the sound, so it suits noise but not a path.",) * (audio.format == "MP3")
            return Measurement(samples, kind, float(audio.samplerate), None, 1.0, audio.channels, notes, warnings)


def _check_log(log: str) -> None:
    """libsndfile notes a size that the file does not bear out, and reads on."""
    for declared, held in re.findall(r"(?im)^\s*(?:riff|data|data size)\s*: (\d+) \(should be (\d+)\)", log):
        if int(held) < int(declared) and int(declared) not in _STREAMED_SIZES:
            raise _truncated(f"it holds {int(held):,} of the {int(declared):,} bytes that it declares")


def _check_whole(stream: BinaryIO) -> None:
    signature = stream.read(4)
    size = stream.seek(0, os.SEEK_END)
    if signature == b"OggS":
        _check_last_page(stream, size)
    elif signature in (b"RIFF", b"RF64", b"RIFX", b"FORM"):
        _check_data_chunk(stream, size, "<" if signature in (b"RIFF", b"RF64") else ">")


def _check_data_chunk(stream: BinaryIO, size: int, byte_order: str) -> None:
    position, long_size = 12, None
    while position + 8 <= size:
        stream.seek(position)
        name, declared = struct.unpack(f"{byte_order}4sI", stream.read(8))
        position += 8
        if name == b"ds64":  # RF64 keeps the real sizes here
            long_size = struct.unpack("<QQ", stream.read(16))[1]
        elif name in (b"data", b"SSND", b"BODY"):
            declared = long_size or declared
            if declared > size - position and declared not in _STREAMED_SIZES:
                raise _truncated(f"it holds {size - position:,} of the {declared:,} bytes of sound that it declares")
            return
        elif not name.strip(b"\0"):
            return  # not a chunk: libsndfile will say what is wrong
        position += declared + declared % 2
    raise _truncated(f"it ends at byte {size:,}, before any sound")


def _check_last_page(stream: BinaryIO, size: int) -> None:
    stream.seek(max(0, size - _OGG_MAX_PAGE_BYTES))
    tail = stream.read()
    page = tail[max(0, tail.rfind(b"OggS\0")) :]
    if len(page) >= _OGG_HEADER_BYTES and page[5] & _OGG_LAST_PAGE:
        body = _OGG_HEADER_BYTES + page[_OGG_HEADER_BYTES - 1]
        if len(page) >= body + sum(page[_OGG_HEADER_BYTES:body]):
            return
    raise _truncated(f"it ends at byte {size:,}, before the last Ogg page")


def _truncated(evidence: str) -> InputError:
    return InputError(f"the file is truncated: {evidence}. Save or copy it again.")
