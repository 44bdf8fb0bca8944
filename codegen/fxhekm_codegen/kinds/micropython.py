"""Boards that run MicroPython. They compile its source themselves, so one folder of modules serves them all."""

from pathlib import Path

import jinja2

from fxhekm import Setup
from fxhekm.boards import Board
from fxhekm.internals import CORE_VERSION, CoreData
from fxhekm.support import InputError
from fxhekm_codegen.firmware import Firmware, cached_files

COEFFICIENTS = "fxhekm_coeffs.py"
IMAGE = "micropython"
MAIN = "main.py"
_TEMPLATE = Path(__file__).parents[1] / "templates" / f"{COEFFICIENTS}.jinja"


def project(setup: Setup, board: Board) -> dict[str, bytes]:
    """The design's coefficients, and the hand-written modules."""
    target = setup.design.tables.target
    if target.autostart:
        raise InputError(
            f"{board.name} has no target.autostart, as it cannot know your pins. Leave that key out, and call "
            "fxhekm_pico.run(), or your own version of it, from the board's main.py."
        )
    if target.baud not in (None, board.baud):
        raise InputError(f"{board.name} cannot set target.baud: it uses the REPL's port as it is. Leave that key out.")
    runtime = {path.name: path.read_bytes() for path in sorted(board.folder.glob("*.py"))}
    return {COEFFICIENTS: coefficients(setup.core, setup.design.name).encode()} | runtime


def coefficients(core: CoreData, name: str) -> str:
    """The text of the module that `Controller` takes."""
    text = _TEMPLATE.read_text(encoding="utf-8")
    template: jinja2.Template = jinja2.Template(text, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return template.render(core=core, core_version=CORE_VERSION, name=ascii(name), rate_hz=round(core.sample_rate))


def build(setup: Setup, board: Board, compiler: str) -> Firmware:
    """The image is a folder that holds the same files."""
    if compiler != "zig":
        raise InputError(f"{board.name} compiles its own code, and has no use for {compiler}. Leave --compiler out.")
    files = project(setup, board)
    return Firmware(board, cached_files(IMAGE, files), sum(map(len, files.values())), None)


def read_image(image: Path) -> dict[str, bytes]:
    """The modules in a folder that `build` or `generate` wrote, by name."""
    advice = f"Give the folder `{IMAGE}` that `fxhekm build` writes for this board, or that of `fxhekm generate`."
    try:
        files = {path.name: path.read_bytes() for path in sorted(image.iterdir()) if path.suffix in (".py", ".mpy")}
    except OSError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}. {advice}") from error
    if not any(Path(name).stem == Path(COEFFICIENTS).stem for name in files):
        raise InputError(f"{image} has no {COEFFICIENTS}. {advice}")
    return files
