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


def host_compiler() -> list[str]:
    """The command for the C compiler: $CC, else the system's, else zig's."""
    if chosen := os.environ.get("CC"):
        return shlex.split(chosen)
    for name in ("cc", "gcc", "clang"):
        if shutil.which(name):
            return [name]
    if importlib.util.find_spec("ziglang"):
        return [sys.executable, "-m", "ziglang", "cc"]
    raise ToolchainError("No C compiler was found. Install gcc or clang, set CC, or run `pip install ziglang`.")


@cache
def vector_flags(compiler: tuple[str, ...]) -> tuple[str, ...]:
    """The flags that turn on AVX2 and FMA, if this processor has them.

    They are named, and not left to -march=native, so that a cache shared between computers keeps their builds apart.
    """
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return ()
    try:
        macros = run_tool([*compiler, "-march=native", "-dM", "-E", "-x", "c", os.devnull], "The C compiler").split()
    except ToolchainError:
        return ()
    return ("-mavx2", "-mfma") if {"__AVX2__", "__FMA__"} <= set(macros) else ()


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
