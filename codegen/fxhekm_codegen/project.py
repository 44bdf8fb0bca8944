"""A PlatformIO project that holds every source of a design's firmware."""

from pathlib import Path

from fxhekm import Setup
from fxhekm.boards import Board
from fxhekm.support import FIRMWARE
from fxhekm_codegen import image
from fxhekm_codegen.headers import headers
from fxhekm_codegen.rendering import render_folder
from fxhekm_codegen.toolchain import CORE, files_in, flags_for, is_compiled, source_folders


def platformio_project(setup: Setup, board: Board) -> dict[str, str | bytes]:
    """The project's files, by relative name."""
    folders = source_folders(board)
    sources = files_in(*folders)
    values = {
        "board": board,
        "baud": setup.design.tables.target.baud or board.baud,
        "folders": [_relative(folder) for folder in folders],
        # Named one by one, so that files left by another board or another version are not built.
        "sources": [_relative(path) for path in sources if is_compiled(path)],
        "linker_script": f"src/{_relative(board.folder)}/board.ld",
        "zig": flags_for(board, "zig"),
        "gcc": flags_for(board, "gcc"),
    }
    return {
        **{f"include/{name}": text for name, text in headers(setup).items()},
        **render_folder("project", values),
        "platform/builder/image.py": Path(image.__file__).read_bytes(),
        **{f"src/{_relative(path)}": path.read_bytes() for path in [*sources, CORE / "library.json"]},
    }


def _relative(path: Path) -> str:
    return path.relative_to(FIRMWARE).as_posix()
