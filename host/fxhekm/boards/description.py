"""Board descriptions: what firmware/boards/NAME/board.toml says."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator

from fxhekm.support.errors import InputError, suggest
from fxhekm.support.locations import FIRMWARE


class _Table(BaseModel):
    # Other keys are kept: boards of other kinds have their own.
    model_config = ConfigDict(frozen=True, extra="allow")


class Memory(_Table):
    """What the image may use. The board's linker script says the same."""

    flash_start: int
    flash_bytes: int
    ram_start: int
    ram_bytes: int


class Compiler(_Table):
    """The flags that select the processor, for each compiler."""

    zig: tuple[str, ...]
    gcc: tuple[str, ...]


class Checksum(_Table):
    """An unreflected CRC-32 of the image's first `length` bytes, stored little-endian in the word after them."""

    length: int
    polynomial: int = 0x04C11DB7
    initial: int = 0xFFFFFFFF


class Image(_Table):
    """What happens after linking."""

    checksum: Checksum | None = None
    uf2_family: int | None = None


class ChipId(_Table):
    """The word at `address`, under `mask`, that tells this chip from others before a probe erases it."""

    address: int
    mask: int
    value: int


class Flashing(_Table):
    """The ways to program the board."""

    pyocd_target: str | None = None
    chip_id: ChipId | None = None
    halt_writes: tuple[tuple[int, int], ...] = ()  # (address, word): they stop what a probe's reset leaves running
    drive_labels: tuple[str, ...] = ()  # shell patterns for the name of the board's USB drive
    drive_marker: str | None = None  # a file that the drive always holds
    drive_hint: str | None = None  # how to make the drive appear, if plugging the board in does not


class StockPlatform(_Table):
    """The board's names in PlatformIO's registry."""

    platform: str
    board: str


class Board(_Table):
    """A target that a design can name. Make one with `load_board`."""

    format: Literal[1]
    name: str
    title: str
    kind: str  # the module, in fxhekm_codegen.kinds and in fxhekm_hil.flashing, that serves this board
    cpu: str | None = None
    cpu_hz: int | None = None
    overhead_cycles: int = 0  # all of a live sample that is not the core
    channel_cycles: int = 0  # more, for each channel beyond three
    quick_data_bytes: int = 0  # if not 0: with more data than this, the code runs from flash
    conversion_cycles: int = 0  # from the timer's event to the interrupt, while the processor is free
    most_load: float = 1.0  # the share of the period by which the outputs must be ready
    block_samples: int = 0  # that the driver hands over at once; 0 where each sample has an interrupt of its own
    codec_delay_samples: int = 0  # from input to output, besides the blocks: the converters' filters and queues
    arithmetics: tuple[Literal["fixed", "float32"], ...]
    modes: tuple[Literal["lockstep", "selftest", "live"], ...]
    inputs: int = 2  # the converters of live mode
    outputs: int = 1
    adc_bits: int = 16
    dac_bits: int = 16
    usb_ids: tuple[tuple[int, int], ...] = ()  # (vendor, product)
    baud: int
    baud_clock_hz: int | None = None  # the rates that the board can make are this over a whole number
    max_baud: int | None = None
    dtr: bool = True
    greeting: bytes = b""  # sent before the handshake
    emulator: str | None = None  # a module with create(firmware, wiring) -> Machine
    emulator_needs: tuple[str, ...] = ()  # the modules that building and emulating import
    memory: Memory | None = None
    compiler: Compiler | None = None
    image: Image = Image()
    flashing: Flashing = Flashing()
    platformio: StockPlatform | None = None
    layout: str | None = None  # of the library that `generate` writes, where the program is the user's own

    @field_validator("emulator")
    @classmethod
    def _moved(cls, module: str | None) -> str | None:
        """A description written for 0.1.0 names the emulators where they were then."""
        return module and module.replace("fxhekm_hil.emulators.", "fxhekm_hil.ports.emulators.")

    @property
    def delay_samples(self) -> int:
        """What the board adds to the loudspeaker's paths: one block is gathered, and one passes as it is worked on."""
        return 2 * self.block_samples + self.codec_delay_samples

    @property
    def reprogram(self) -> str:
        """How to put a design on this board, as a sentence without its full stop."""
        if self.layout:
            return "Run `fxhekm generate`, and build and upload your program with the library that it writes"
        return "Program it with `fxhekm flash`"

    @property
    def folder(self) -> Path:
        """Where the description and the board's sources are."""
        return FIRMWARE / "boards" / self.name

    @property
    def bare_memory(self) -> Memory:
        """`memory`, which a bare-metal board must have."""
        if self.memory is None:
            raise InputError(f"{self.folder / 'board.toml'} needs a [memory] table.")
        return self.memory


def board_names() -> list[str]:
    """Every folder under firmware/boards that describes itself."""
    return sorted(path.parent.name for path in FIRMWARE.glob("boards/*/board.toml"))


def load_board(name: str) -> Board:
    """Read the description of the board called `name`."""
    return _read(name)


@cache
def _read(name: str) -> Board:
    if name not in board_names():
        raise InputError(f"The board '{name}' is not known. {suggest(name, board_names())}")
    file = FIRMWARE / "boards" / name / "board.toml"
    try:
        return Board.model_validate(tomllib.loads(file.read_text(encoding="utf-8")) | {"name": name})
    except ValidationError as error:
        faults = "; ".join(f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in error.errors())
        raise InputError(f"{file} does not describe a board. Mend {faults}.") from error
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {file}: {error}. Mend it, or install fxhekm again.") from error
