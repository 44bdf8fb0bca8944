"""A library for the user's own project: the core, the design and the protocol's agent."""

import json
import re
from collections.abc import Iterable
from pathlib import Path

from fxhekm import Setup
from fxhekm.boards import Board
from fxhekm.support import EXAMPLES, FIRMWARE, InputError, suggest
from fxhekm_codegen.headers import headers
from fxhekm_codegen.rendering import render_folder
from fxhekm_codegen.toolchain import CORE, files_in

# Each layout's programs, in examples/.
LAYOUTS = {"arduino": "sketches/*/*.ino", "cmake": "desktop/*.*"}
AGENT = FIRMWARE / "library"
_DECLARED = re.compile(r"^(?:extern [^(\n]*?(\w+)(?:\[.*\])?;|(?!static|typedef)\w[^(\n]*?(\w+)\()", re.MULTILINE)


def library(setup: Setup, board: Board, layout: str) -> dict[str, str | bytes]:
    """The library's files, by relative name. src/ is on the user's include path, so it has only names of ours."""
    if layout not in LAYOUTS:
        raise InputError(f"The layout '{layout}' is not known. {suggest(layout, LAYOUTS)}")
    files: dict[str, str | bytes] = {f"src/{name}": text for name, text in headers(setup).items()}
    application = files_in(FIRMWARE / "app")
    for path in (*files_in(CORE, AGENT), *application):
        if path.name.startswith("fxhekm"):
            files[f"src/{path.name}"] = path.read_bytes()
        else:
            files[f"src/agent/{path.name}"] = (
                b'#include "private_names.h"\n' * (path.suffix == ".c") + path.read_bytes()
            )
    values = {
        "about": json.loads((CORE / "library.json").read_bytes()),
        "board": board,
        "baud": setup.design.tables.target.baud or board.baud,
        "sources": sorted(name for name in files if name.endswith(".c")),
        "private_names": _declared(path for path in application if path.suffix == ".h"),
    }
    files |= render_folder("library/common", values) | render_folder(f"library/{layout}", values)
    programs = sorted(EXAMPLES.glob(LAYOUTS[layout]))
    return files | {f"examples/{path.parent.name}/{path.name}": path.read_bytes() for path in programs}


def _declared(header_files: Iterable[Path]) -> list[str]:
    """The functions and variables that the linker will see."""
    found = (_DECLARED.findall(path.read_text(encoding="utf-8")) for path in header_files)
    return sorted({variable or function for matches in found for variable, function in matches})
