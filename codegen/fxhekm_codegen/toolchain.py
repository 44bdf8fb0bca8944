"""The two cross compilers, and the sources and flags of a board's firmware."""

import importlib.metadata
import importlib.util
import shutil
from dataclasses import dataclass
from pathlib import Path

from fxhekm.boards import Board
from fxhekm.support import FIRMWARE, WARNINGS, InputError, ToolchainError, run_tool, suggest

COMPILERS = ("zig", "gcc")
INSTALL = "Run `pip install 'fxhekm[firmware]'`."
CORE = FIRMWARE / "core"

# Without contraction, float32 results are the same from every compiler. The last two keep fmaf an instruction.
LANGUAGE = ("-std=c99", "-O2", "-g", "-ffp-contract=off", "-ffreestanding", "-fbuiltin", "-fno-math-errno")
SECTIONS = ("-ffunction-sections", "-fdata-sections")
LINKING = ("-Wl,--gc-sections", "-Wl,--entry=reset_handler")


@dataclass(frozen=True)
class Flags:
    """How one compiler builds for one board."""

    compile: tuple[str, ...]
    link: tuple[str, ...]
    libraries: tuple[str, ...]


def flags_for(board: Board, compiler: str) -> Flags:
    """The flags that `build` and generated projects share."""
    if board.compiler is None:
        raise InputError(f"{board.folder / 'board.toml'} needs a [compiler] table.")
    if compiler == "zig":
        cpu = board.compiler.zig
        return Flags((*cpu, *LANGUAGE, *SECTIONS, "-fomit-frame-pointer", *WARNINGS), (*cpu, "-O2", *LINKING), ())
    # The version of gcc is the user's, so a new warning must not stop the build.
    cpu, warnings = board.compiler.gcc, (flag for flag in WARNINGS if flag != "-Werror")
    return Flags((*cpu, *LANGUAGE, *SECTIONS, *warnings), (*cpu, "-nostdlib", *LINKING), ("gcc",))


def find_compiler(compiler: str) -> tuple[tuple[str, ...], str]:
    """The compiler's command, and its version."""
    if compiler not in COMPILERS:
        raise InputError(f"The compiler '{compiler}' is not known. {suggest(compiler, COMPILERS)}")
    if not importlib.util.find_spec("elftools"):
        raise ToolchainError(f"Building firmware needs pyelftools. {INSTALL}")
    if compiler == "gcc":
        if not (gcc := shutil.which("arm-none-eabi-gcc")):
            raise ToolchainError("arm-none-eabi-gcc is not on the PATH. Install it, or build with zig, the default.")
        return (gcc,), run_tool([gcc, "--version"], "The cross compiler")
    package = importlib.util.find_spec("ziglang")
    if not package or not package.origin or not (zig := shutil.which("zig", path=Path(package.origin).parent)):
        raise ToolchainError(f"Building firmware needs the zig compiler. {INSTALL}")
    return (zig, "cc"), importlib.metadata.version("ziglang")


def source_folders(board: Board) -> list[Path]:
    """The folders that a board's firmware is made from."""
    return [FIRMWARE / "app", FIRMWARE / "boards" / "common", board.folder, CORE]


def files_in(*folders: Path) -> list[Path]:
    """The sources, headers and linker scripts in `folders`, in the order in which they are linked."""
    return sorted(path for folder in folders for path in folder.iterdir() if path.suffix in (".c", ".S", ".h", ".ld"))


def is_compiled(path: Path) -> bool:
    """Whether `path` becomes an object file."""
    return path.suffix in (".c", ".S")
