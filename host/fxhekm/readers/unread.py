"""Formats that are not read, each with its name and the way to convert it."""

import re

from fxhekm.support.errors import InputError

_CSV = "Export the waveform as CSV."
_WAV = "Export the impulse response or the recording as WAV."
_FFMPEG = "Convert it with `ffmpeg -i FILE out.wav`."
_UNPACK = "Unpack it first."
_NUMBERS = "Export the numbers as CSV."

# By a pattern for the first bytes.
_SIGNATURES = {
    rb"\xd0\xcf\x11\xe0": ("an old (.xls) or password-protected workbook", "Save it as plain .xlsx or CSV."),
    rb"\xac\xed\x00\x05": ("a Java project file, such as REW's .mdat", "Export the impulse response as text."),
    rb"version https://git-lfs": ("a Git LFS pointer, not the data", "Run `git lfs pull`."),
    rb"\x80[\x02-\x05][\x95c\]}(]": (
        "a Python pickle, which can run code and is never loaded",
        "Save a plain .npy array.",
    ),
    rb"\x1f\x8b": ("a gzip archive", _UNPACK),
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar": ("a compressed or tar archive", _UNPACK),
    rb"%PDF-|\x89PNG|\xff\xd8\xff[\xdb-\xef]|GIF8[79]a": ("a picture or a PDF", _NUMBERS),
    rb"\{\\rtf": ("rich text (RTF)", "Save it as plain text."),
    rb"(?:\xef\xbb\xbf)?\s*(?i:<!doctype html|<html)": ("a web page", "Download the raw file, or export it as CSV."),
    rb"(?:\xef\xbb\xbf)?<\?xml": ("XML, such as a .tdm header or an old workbook", _NUMBERS),
    rb"PAR1|ARROW1": ("a Parquet or Arrow table", "Save it as CSV or .npy."),
    rb"SQLite format 3": ("a database, such as an Audacity project", _WAV),
    rb"CDF[\x01\x02\x05]": ("classic netCDF", "Convert it with `nccopy -k nc4 FILE out.h5`."),
    rb"....ftyp|\x1a\x45\xdf\xa3|\x30\x26\xb2\x75|RIFF....AVI ": ("MP4, M4A, WebM, WMA or a video", _FFMPEG),
    rb"wvpk|MAC [\x00-\xff][\x0f\x10]|#!AMR|\xff[\xf1\xf9]": ("WavPack, Monkey's Audio, AMR or AAC", _FFMPEG),
    rb"..:WFM#": ("a Tektronix .wfm waveform", _CSV),
    rb":WFMP": ("a Tektronix .isf waveform", _CSV),
    rb"AG\d\d.{0,8}\x00": ("a Keysight .bin waveform", _CSV),
    rb"RG\d\d.{0,8}\x00": ("a Rigol .bin waveform", _CSV),
    rb"(?:#9\d{9})?WAVEDESC": ("a LeCroy .trc waveform", _CSV),
    rb"MDF {5}|UnFinMF ": ("an ASAM MDF recording", "Convert it to CSV or .mat, as with asammdf."),
    rb"Octave-1-[LB]": ("Octave's own binary format", "Save it there with `save -v7`."),
    rb"TDSh": ("the index of a TDMS file", "Give the .tdms file beside it."),
    rb"\xcd\xab\xff\xff|\xde\xbc\xff\xff": ("an MLSSA measurement", "Export the impulse response as text."),
}
# By the end of the name, for formats that have no signature, or none that is published.
_SUFFIXES = {
    ".zma": ("the spectrum of a loudspeaker's impedance, not its response", "Give its .frd file or impulse response."),
    ".s1p .s2p": ("a Touchstone file", "Export frequency, magnitude and phase as CSV."),
    ".coe .mif": ("an FPGA's memory file, whose number base and scale vary", "Export the taps as decimal numbers."),
    ".ods .xlsb .numbers": ("a workbook that is not .xlsx", "Save it as .xlsx or CSV."),
    ".slx .mdl": ("a Simulink model", "Log the signal as a 'Structure with time', and save that as .mat."),
    ".toml": ("a design file, not a measurement", "Run `fxhekm simulate` on it."),
}
_BINARY_SUFFIXES = {
    ".wfm": ("an oscilloscope's own waveform format", _CSV),
    ".raw .pcm .bin .f32": ("raw samples, which state no rate or number format", "Convert them to WAV, as with sox."),
    ".mls .crp": ("a CLIO measurement", _WAV),
    ".hdf": ("a HEAD acoustics or HDF4 file", _WAV),
    ".dxd .d7d .dxz": ("a Dewesoft recording", "Export it as .mat, UFF or WAV."),
    ".etm .emd .trf .srf": ("an EASERA or Smaart measurement", _WAV),
    ".pti .bkc": ("a Brüel & Kjær recording", "Export it as UFF or WAV."),
    ".psdata": ("a PicoScope capture", _CSV),
}


def refuse_known(head: bytes, suffix: str, binary: bool) -> None:
    """Refuse a file by its first bytes or its suffix, if it is of a format that is known and not read."""
    found = [entry for pattern, entry in _SIGNATURES.items() if re.match(pattern, head, re.DOTALL)]
    by_suffix = _SUFFIXES | (_BINARY_SUFFIXES if binary else {})
    found += [entry for suffixes, entry in by_suffix.items() if suffix in suffixes.split()]
    if found:
        raise InputError("this is {}. {}".format(*found[0]))
