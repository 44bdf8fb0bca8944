"""The keys of [target]."""

from pydantic import Field

from fxhekm.designs.values import Table


class TargetTable(Table):
    board: str = "nucleo-f429zi"
    baud: int | None = Field(default=None, ge=1200, le=4_000_000)
    autostart: bool = False
