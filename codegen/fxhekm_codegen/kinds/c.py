"""Boards that run the C firmware on bare metal."""

import os
import re
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from fxhekm import Setup
from fxhekm.boards import Board
from fxhekm.support import InputError, ToolchainError, run_tool
from fxhekm_codegen import image
from fxhekm_codegen.firmware import Firmware, cached
from fxhekm_codegen.headers import headers
from fxhekm_codegen.project import platformio_project
from fxhekm_codegen.toolchain import CORE, files_in, find_compiler, flags_for, is_compiled, source_folders

project = platformio_project


def build(setup: Setup, board: Board, compiler: str) -> Firmware:
    """Compile and link in the cache. The core knows nothing of the design, so it is compiled once for all of them."""
    (command, version), flags, memory = find_compiler(compiler), flags_for(board, compiler), board.bare_memory
    generated, folders = headers(setup), source_folders(board)
    baud = f"-DFXHEKM_PORT_BAUD={setup.design.tables.target.baud or board.baud}"

    def compile_core(folder: Path) -> None:
        _compile([*command, *flags.compile], files_in(CORE), folder)

    def link(folder: Path) -> None:
        core = cached([version, flags, *files_in(CORE)], compile_core)
        elf = folder / "firmware.elf"
        with tempfile.TemporaryDirectory(dir=folder.parent) as name:
            scratch = Path(name)
            for header, text in generated.items():
                (scratch / header).write_text(text, encoding="utf-8")
            include = [f"-I{path}" for path in (scratch, *folders)]
            own = files_in(*(path for path in folders if path != CORE))
            objects = _compile([*command, *flags.compile, baud, *include], own, scratch)
            objects += sorted(core.iterdir())
            script = ["-T", str(board.folder / "board.ld")]
            libraries = [f"-l{library}" for library in flags.libraries]
            try:
                run_tool([*command, *flags.link, *script, *map(str, objects), *libraries, "-o", str(elf)], "The linker")
            except ToolchainError as error:
                _refuse_overflow(str(error), setup, board)
                raise
        image.write_images(elf, memory.flash_start, board.image.model_dump())

    folder = cached([version, flags, baud, generated, board.image, Path(image.__file__), *files_in(*folders)], link)
    binary, elf, uf2 = (folder / f"firmware.{suffix}" for suffix in ("bin", "elf", "uf2"))
    ram = range(memory.ram_start, memory.ram_start + memory.ram_bytes)
    ram_bytes = sum(section.size for section in image.sections(elf.read_bytes()) if section.address in ram)
    return Firmware(board, binary, binary.stat().st_size, ram_bytes, elf, uf2 if uf2.exists() else None)


def _compile(command: Sequence[str], files: Sequence[Path], folder: Path) -> list[Path]:
    objects = {path: folder / f"{path.parent.name}-{path.name}.o" for path in files if is_compiled(path)}

    def compile_one(source: Path) -> None:
        run_tool([*command, "-c", str(source), "-o", str(objects[source])], "The cross compiler")

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(compile_one, objects))
    return list(objects.values())


def _refuse_overflow(complaint: str, setup: Setup, board: Board) -> None:
    """Turn either linker's complaint about a full region into advice."""
    overflows = re.findall(r"region ['`](FLASH|RAM)':? overflowed by (\d+) bytes", complaint)
    if not overflows:
        return
    region, excess = max(overflows, key=lambda found: int(found[1]))
    name, limit = ("RAM", board.bare_memory.ram_bytes) if region == "RAM" else ("flash", board.bare_memory.flash_bytes)
    remedy = "Lower controller.taps or controller.secondary_taps, or set controller.supervisor = false"
    if setup.arithmetic == "float32":
        remedy += ', or set controller.arithmetic = "fixed", which takes about half as much'
    raise InputError(
        f"The design does not fit {board.name}: with {setup.controller.taps} taps it needs "
        f"{(limit + int(excess)) / 1024:.1f} KiB of {name}, and the board has {limit / 1024:.0f} KiB. {remedy}."
    ) from None
