"""How an image is to reach a board, and how it did."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fxhekm_hil.wire.protocol import DeviceInfo


@dataclass(frozen=True)
class Route:
    """The user's wishes, as `flash` takes them."""

    probe: str | None
    drive: str | None
    port: str
    force: bool  # overwrite the user's own files on the board
    progress: Callable[[float], None]


@dataclass(frozen=True)
class Flashed:
    """What `flash` did."""

    board: str
    method: str  # "probe" or "drive", on a bare-metal board
    through: str  # the probe's id, or the drive's folder
    size_bytes: int
    verified: bool  # whether the image was read back and compared
    port: str | None = None  # where the firmware then answered
    info: DeviceInfo | None = None  # and what it said

    def summary(self) -> dict[str, Any]:
        """What `fxhekm flash --json` prints."""
        plain = {name: value for name, value in vars(self).items() if name != "info"}
        return {"passed": True, **plain, "design_hash": self.info.built_hash if self.info else None}
