"""What every command shares: its common options, and where its words go."""

import json
import logging
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Self

import typer
from rich.console import Console

DesignArgument = Annotated[Path, typer.Argument(metavar="DESIGN", help="The design file.", show_default=False)]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
WorkersOption = Annotated[int | None, typer.Option(min=1, help="Threads. Default: one for each core.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Overwrite files that you wrote or edited.")]

# Markup is off because file names and design keys contain square brackets.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def note(message: str) -> None:
    """Tell the user something that is not the result."""
    err.print(message, style="yellow")


class Notes(logging.Handler):
    """Within `with`, keeps what the library logs (resampling, fallbacks, doubts), and shows each message once."""

    def __init__(self, *, shown: bool = True) -> None:
        super().__init__()
        self.messages: dict[str, None] = {}  # in order
        self._shown = shown

    def __enter__(self) -> Self:
        logging.getLogger("fxhekm").setLevel(logging.INFO)
        logging.getLogger("fxhekm").addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("fxhekm").removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if self._shown and message not in self.messages:
            note(f"{'warning' if record.levelno >= logging.WARNING else 'note'}: {message}")
        self.messages[message] = None


def shown(value: object) -> str:
    """A design value, short enough for a table."""
    if isinstance(value, list) and len(value) > 3:
        return f"[{len(value)} values]"
    return json.dumps(value, ensure_ascii=False)


@contextmanager
def progress(title: str) -> Iterator[Callable[[float], None]]:
    """Show a bar on a terminal. The function yielded takes the fraction done."""
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=err, transient=True, disable=not err.is_terminal) as bars:
        task = bars.add_task(title, total=None)
        yield lambda fraction: bars.update(task, total=1.0, completed=fraction)


def finish(result: Mapping[str, Any], text: str, as_json: bool) -> None:
    """Print the result, and exit with status 1 if it holds `passed = False`."""
    if as_json:
        print(json.dumps(plain(result), allow_nan=False))
    else:
        out.print(text)
    if not result.get("passed", True):
        raise typer.Exit(1)


def plain(value: Any) -> Any:
    """`value` in JSON's types: NumPy becomes Python, paths text, and NaN and infinity null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
