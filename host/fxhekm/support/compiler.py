"""Compiling C for this computer, once for each set of sources."""

import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

from fxhekm.support.errors import ToolchainError
from fxhekm.support.locations import cache_folder

WARNINGS = ("-Wall", "-Wextra", "-Wconversion", "-Werror")
_EXTENSIONS = (("avx2", "fma"), ("bmi", "bmi2", "lzcnt"), ("avx512bw", "avx512dq", "avx512vl", "avx512vnni"))


def host_compiler() -> list[str]:
    """The command for the C compiler: $CC, else the first of the system's that works, else zig's."""
    if chosen := os.environ.get("CC", "").strip():
        return _words(chosen)
    failures = []
    for name in ("cc", "gcc", "clang"):
        if found := shutil.which(name):
            if (fault := _fault(found)) is None:
                return [name]
            failures.append(f" {name} is installed, but fails: {fault}")
    if importlib.util.find_spec("ziglang"):
        return [sys.executable, "-m", "ziglang", "cc"]
    raise ToolchainError(
        "No C compiler that works was found. Install gcc or clang, set CC, or run `pip install ziglang`."
        f"{''.join(failures[:1])}"
    )


def _words(command: str) -> list[str]:
    """A command as its words. The path of a program may hold spaces, and on Windows a backslash escapes nothing."""
    if shutil.which(command):
        return [command]
    words = shlex.shlex(command, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if sys.platform == "win32":
        words.escape, words.quotes = "", '"'
    try:
        return list(words)
    except ValueError as error:
        raise ToolchainError(f"CC ({command}) is not a command: {str(error).lower()}. Mend it, or unset it.") from error


@cache
def _fault(compiler: str) -> str | None:
    """Why a compiler cannot link a library: a Mac without its tools has a `cc` that only offers to install them."""
    with tempfile.TemporaryDirectory() as folder:
        source, product = Path(folder, "trial.c"), Path(folder, "trial")
        source.write_text("#include <stdint.h>\nint32_t trial(void) { return 0; }\n", encoding="utf-8")
        try:
            run_tool([compiler, "-shared", "-fPIC", str(source), "-o", str(product)], "It")
        except ToolchainError as error:
            return str(error).splitlines()[-1]
    return None


@cache
def vector_flags(compiler: tuple[str, ...]) -> tuple[str, ...]:
    """The flags that turn on each set of `_EXTENSIONS` that this processor has.

    They are named, and not left to -march=native, so that a cache shared between computers keeps their builds apart.
    """
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return ()
    try:
        macros = run_tool([*compiler, "-march=native", "-dM", "-E", "-x", "c", os.devnull], "The C compiler").split()
    except ToolchainError:
        return ()
    present = [names for names in _EXTENSIONS if {f"__{name.upper()}__" for name in names} <= set(macros)]
    return tuple(f"-m{name}" for names in present for name in names)


def compile_for_host(
    name: str,
    sources: Sequence[Path],
    include: Sequence[Path],
    flags: Sequence[str] = (),
    generated: Mapping[str, str] | None = None,
) -> Path:
    """Build the file `name` in the cache, unless it is there, and return its path.

    `generated` holds headers by name. The cache key covers them, the sources, the flags and every file in `include`.
    """
    headers = dict(generated or {})
    compiler = tuple(host_compiler())
    options = [*compiler, "-std=c99", "-O2", "-ffp-contract=off", *vector_flags(compiler), *flags]
    key = hashlib.sha256(repr((options, platform.machine(), sys.platform, sorted(headers.items()))).encode())
    for path in [*sources, *(file for folder in include for file in sorted(folder.rglob("*.[ch]")))]:
        key.update(path.read_bytes())
    product = cache_folder() / "host" / key.hexdigest()[:20] / name
    if product.is_file():
        return product
    try:
        product.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(dir=product.parent)
    except OSError as error:
        raise ToolchainError(
            f"Cannot write to the build cache {cache_folder()}: {error.strerror}. Set FXHEKM_CACHE to another folder."
        ) from error
    with scratch as folder:
        for header, text in headers.items():
            Path(folder, header).write_text(text, encoding="utf-8")
        built = Path(folder, name)
        paths = [f"-I{path}" for path in (folder, *include)]
        run_tool([*options, *paths, *map(str, sources), "-o", str(built)], "The C compiler")
        built.replace(product)
    return product


def run_tool(command: Sequence[str], what: str) -> str:
    """Run a build tool and return its standard output. `what` names it in errors."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    except OSError as error:
        raise ToolchainError(f"{what} ({command[0]}) cannot start: {error.strerror}. Run `fxhekm doctor`.") from error
    if done.returncode:
        raise ToolchainError(f"{what} ({command[0]}) failed. Run `fxhekm doctor`.\n{done.stderr.strip()[-4000:]}")
    return done.stdout
