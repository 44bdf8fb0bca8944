"""`fxhekm init`."""

from pathlib import Path
from typing import Annotated

import typer

from fxhekm.support import EXAMPLES, InputError, suggest, write_file
from fxhekm_cli.console import ForceOption, JsonOption, finish


def init(
    path: Annotated[Path, typer.Argument(help="The file to write, or a folder for design.toml.")] = Path("design.toml"),
    example: Annotated[str, typer.Option(help="The example to start from: duct, headrest, fan or paper.")] = "duct",
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write a commented design file to start from."""
    examples = {file.stem: file for file in EXAMPLES.glob("*.toml")}
    if example not in examples:
        raise InputError(f"There is no example '{example}'. {suggest(example, examples)}")
    if path.is_dir() or not (path.suffix or path.exists()):
        path /= "design.toml"
    if path.exists() and not force:
        raise InputError(f"{path} exists already. Give another name, or pass --force to replace it.")
    write_file(path, examples[example].read_bytes())
    finish({"path": path}, f"Wrote {path}. Edit it, then try: fxhekm run {path}", as_json)
