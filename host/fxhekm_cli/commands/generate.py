"""`fxhekm generate`."""

from pathlib import Path
from typing import Annotated

import typer

import fxhekm_codegen
from fxhekm_cli.console import DesignArgument, ForceOption, JsonOption, finish

NEXT = {
    "platformio.ini": "In that folder, `pio run` builds and `pio run -t upload` flashes.",
    "library.properties": "Put that folder among your Arduino libraries, and start from a sketch in its examples.",
    "CMakeLists.txt": "Give that folder to add_subdirectory() and link `fxhekm`, or make it an ESP-IDF component.",
}


def generate(
    design: DesignArgument,
    out: Annotated[Path, typer.Option(help="The folder for the project.")] = Path("fxhekm-out/project"),
    layout: Annotated[
        str | None, typer.Option(help="arduino or cmake: write a library for a project of your own instead.")
    ] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write the design's headers, and a project that builds them."""
    files = fxhekm_codegen.generate(design, out, layout=layout, force=force)
    lines = [f"Wrote {len(files)} files to {out}.", *(f"  {path}" for path in files if path.parent == out / "include")]
    lines += [advice for name, advice in NEXT.items() if out / name in files]
    finish({"folder": out, "files": files}, "\n".join(lines), as_json)
