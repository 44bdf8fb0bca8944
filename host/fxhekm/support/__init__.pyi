from .arrays import Floats, Samples
from .compiler import WARNINGS, compile_for_host, host_compiler, run_tool
from .errors import DeviceError, FxhekmError, InputError, ToolchainError, suggest
from .files import MANIFEST, MANIFEST_FORMAT, check_unedited, check_writable, replacing, write_file, write_generated
from .limits import MAX_SAMPLES
from .locations import EXAMPLES, FIRMWARE, cache_folder
from .plots import GUIDE, SUFFIXES, block_means, line_style, new_figure, render

__all__ = [
    "EXAMPLES",
    "FIRMWARE",
    "GUIDE",
    "MANIFEST",
    "MANIFEST_FORMAT",
    "MAX_SAMPLES",
    "SUFFIXES",
    "WARNINGS",
    "DeviceError",
    "Floats",
    "FxhekmError",
    "InputError",
    "Samples",
    "ToolchainError",
    "block_means",
    "cache_folder",
    "check_unedited",
    "check_writable",
    "compile_for_host",
    "host_compiler",
    "line_style",
    "new_figure",
    "render",
    "replacing",
    "run_tool",
    "suggest",
    "write_file",
    "write_generated",
]
