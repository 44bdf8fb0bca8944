"""Programming a bare-metal board: through a debug probe if there is one, or else through its USB drive."""

import logging
from pathlib import Path

from fxhekm.support import InputError, ToolchainError
from fxhekm_codegen import Board
from fxhekm_codegen.image import crc32, uf2
from fxhekm_hil.flashing import drives, probes
from fxhekm_hil.flashing.route import Flashed, Route

log = logging.getLogger("fxhekm.hil")


def program(image: Path, board: Board, route: Route) -> Flashed:
    """Write the raw image in the file `image` to the start of the board's flash."""
    data = _read(image, board)
    if route.drive is not None:
        return _copy(data, board, drives.choose(board, route.drive))
    try:
        probe = probes.choose(board, route.probe)
    except (probes.NoProbeError, ToolchainError) as error:
        if route.probe is not None or not drives.attached(board):
            raise
        folder = drives.choose(board, "auto")
        log.warning("%s Copying to the board's drive %s instead.", error, folder)
        return _copy(data, board, folder)
    probes.write(probe, board, data, route.progress)
    return Flashed(board.name, "probe", probe.unique_id, len(data), verified=True)


def _copy(data: bytes, board: Board, folder: Path) -> Flashed:
    if family := board.image.uf2_family:
        drives.copy(uf2(data, board.bare_memory.flash_start, family), folder / "firmware.uf2")
    else:
        drives.copy(data, folder / "firmware.bin")
    return Flashed(board.name, "drive", str(folder), len(data), verified=False)


def _read(image: Path, board: Board) -> bytes:
    """Refuse what cannot be this board's image, before anything is erased."""
    memory, advice = board.bare_memory, "Give the firmware.bin that `fxhekm build` writes for this board."
    try:
        with image.open("rb") as file:
            data = file.read(memory.flash_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {image}: {error.strerror}. {advice}") from error
    if len(data) > memory.flash_bytes:
        raise InputError(f"{image} is larger than the {memory.flash_bytes >> 10} KiB that {board.name} has. {advice}")
    if checksum := board.image.checksum:
        expected = crc32(data[: checksum.length], checksum.polynomial, checksum.initial)
        boots = data[checksum.length :][:4] == expected.to_bytes(4, "little")
    else:  # it begins with the vector table: the stack, then the first instruction
        stack, entry = int.from_bytes(data[:4], "little"), int.from_bytes(data[4:8], "little")
        boots = 0 < stack - memory.ram_start <= memory.ram_bytes and 0 < entry - memory.flash_start < len(data)
    if not boots:
        raise InputError(f"{image} would not boot on {board.name}. {advice}")
    return data
