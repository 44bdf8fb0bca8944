"""The keys of [target]."""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from fxhekm.boards.description import Board, board_names, load_board
from fxhekm.designs.values import Table
from fxhekm.support.errors import suggest

# What only the owner of a board knows, when it runs the library inside a program of theirs.
OWN_KEYS = ("block_samples", "codec_delay_samples", "cpu", "cpu_hz")


class TargetTable(Table):
    board: str = "nucleo-f429zi"
    baud: int | None = Field(default=None, ge=1200, le=4_000_000)
    autostart: bool = False
    block_samples: int | None = Field(default=None, ge=0, le=2048)
    codec_delay_samples: int | None = Field(default=None, ge=0, le=2048)
    cpu: Literal["cortex-m4", "cortex-m0plus"] | None = None
    cpu_hz: int | None = Field(default=None, ge=1_000_000, le=4_000_000_000)

    @property
    def description(self) -> Board:
        """The board, with whatever this table says of it in place of its own values."""
        return load_board(self.board).model_copy(update=self._own)

    @property
    def _own(self) -> dict[str, object]:
        return {key: value for key in OWN_KEYS if (value := getattr(self, key)) is not None}

    def problems(self) -> Iterator[str]:
        """What is wrong with the keys taken together."""
        if self.board not in board_names():
            yield f"target.board '{self.board}' is not known. {suggest(self.board, board_names())}"
        elif not (board := self.description).layout:
            for key in self._own:
                yield f'target.{key} is fixed on {self.board}. Remove it, or set target.board = "library" for your own.'
        elif bool(board.cpu) != bool(board.cpu_hz):
            yield "Predicting the load takes both target.cpu and target.cpu_hz. Set both, or neither."
