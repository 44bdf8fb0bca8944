"""Finding, or making, something that runs a design, and connecting to it."""

import importlib
import importlib.util
import logging
import os
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from serial.tools import list_ports

import fxhekm_codegen
from fxhekm import Setup, prepare
from fxhekm.boards import Board
from fxhekm.internals import DesignLike
from fxhekm.support import DeviceError, InputError, ToolchainError
from fxhekm_codegen import Firmware
from fxhekm_hil.device.device import Device
from fxhekm_hil.device.wiring import PlantWiring, channels_of
from fxhekm_hil.ports.audio.address import PREFIX as AUDIO
from fxhekm_hil.ports.audio.sound_card import open_sound_card
from fxhekm_hil.ports.emulators.host import HostMachine, build_for_host
from fxhekm_hil.ports.emulators.machine import Machine
from fxhekm_hil.ports.server import Server
from fxhekm_hil.wire.link import Link, open_port
from fxhekm_hil.wire.protocol import shape
from fxhekm_hil.wire.transcript import Recorder, Replay

log = logging.getLogger("fxhekm.hil")

REPLAY = "replay:"
EMULATED = ("emulator", "host")
FirmwareLike = Firmware | str | os.PathLike[str]


@dataclass(frozen=True)
class _Wish:
    setup: Setup
    board: Board
    firmware: FirmwareLike | None
    plant: Setup | None
    record: Path | None
    any_design: bool


def connect(
    design: DesignLike,
    port: str = "auto",
    *,
    firmware: FirmwareLike | None = None,
    plant: DesignLike | None = None,
    record: str | os.PathLike[str] | None = None,
    any_design: bool = False,
) -> Device:
    """Connect to "auto", "emulator", "host", "audio:DEVICE", "replay:FILE", a serial port or a pyserial URL.

    The emulator runs `firmware`, or else a new build, with its converters on `plant`, or else on the design's own.
    `record` names a file for the serial exchange. A device that runs another design is refused unless `any_design`.
    """
    setup = prepare(design)
    board = setup.design.tables.target.description
    _ = setup.core  # refuses float64 before any port is opened
    wish = _Wish(setup, board, firmware, _plant(setup, plant), Path(record) if record else None, any_design)
    if port.startswith(AUDIO):
        if plant or record:
            raise InputError("A sound card takes no simulated plant and no recording. Leave those options out.")
        return open_sound_card(port, setup)
    if port != "auto":
        return _open(port, wish)
    if board.kind == "audio":
        raise InputError(
            "`auto` never picks a sound card, since it makes sound. Pass --port audio:DEVICE (`fxhekm doctor` lists "
            "them), or --port host."
        )
    if names := attached_ports(board):
        return _open_attached(names, wish)
    return _open(fallback(board, f"No {board.title} is plugged in"), wish)


def emulate(
    design: DesignLike,
    port: str = "auto",
    *,
    firmware: FirmwareLike | None = None,
    plant: DesignLike | None = None,
    tcp_port: int = 0,
) -> Server:
    """Serve the "emulator" or the "host" build on loopback, at the `url` of the result, until that is closed."""
    if port not in ("auto", *EMULATED):
        raise InputError(f"Only auto, emulator and host can be served, not '{port}'.")
    if not 0 <= tcp_port < 2**16:
        raise InputError(f"The TCP port should be from 0 to 65535, but is {tcp_port}.")
    setup = prepare(design)
    board = setup.design.tables.target.description
    backend = fallback(board) if port == "auto" else port
    return Server(make_machine(setup, backend, PlantWiring(_plant(setup, plant) or setup), firmware), tcp_port)


def attached_ports(board: Board) -> list[str]:
    """The serial ports whose USB ids are this board's. None is opened."""
    return sorted(port.device for port in list_ports.comports() if (port.vid, port.pid) in board.usb_ids)


def emulator_lack(board: Board) -> str | None:
    """Why this board cannot be emulated here, or None."""
    if not board.emulator:
        return f"the {board.title} has no emulator"
    missing = [module for module in board.emulator_needs if not importlib.util.find_spec(module)]
    return f"the emulator needs {', '.join(missing)} (`pip install 'fxhekm[firmware]'`)" if missing else None


def fallback(board: Board, reason: str | None = None) -> str:
    """The emulator if it can run, and else the host. It says so whenever that is a second choice."""
    lack = emulator_lack(board)
    if lack:
        causes = f"{reason}, and {lack}" if reason else lack[0].upper() + lack[1:]
        log.warning("%s, so the firmware runs on the host. That proves its arithmetic, but not its timing.", causes)
    elif reason:
        log.warning("%s, so the firmware runs on the emulated board.", reason)
    return "host" if lack else "emulator"


def make_machine(setup: Setup, backend: str, wiring: PlantWiring | None, firmware: FirmwareLike | None) -> Machine:
    """The design's board, emulated or as the host build with that board's converters."""
    board = setup.design.tables.target.description
    if backend == "host":
        return HostMachine(build_for_host(setup), wiring, board.adc_bits, board.dac_bits)
    if lack := emulator_lack(board):
        raise ToolchainError(f"Cannot emulate: {lack}. `--port host` runs the same application on this computer.")
    firmware = fxhekm_codegen.build(setup) if firmware is None else firmware
    image = firmware.image if isinstance(firmware, Firmware) else Path(firmware)
    if not os.path.exists(image):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        raise InputError(f"The firmware {image} does not exist. `fxhekm build` makes one.")
    machine: Machine = importlib.import_module(str(board.emulator)).create(image, wiring)
    return machine


def _plant(setup: Setup, plant: DesignLike | None) -> Setup | None:
    world = None if plant is None else prepare(plant)
    if world and world.design.sample_rate != setup.design.sample_rate:
        raise InputError(
            f"The plant is at {world.design.sample_rate:g} Hz and the design at {setup.design.sample_rate:g} Hz. "
            "Give both the same sample_rate."
        )
    if world and channels_of(world) != channels_of(setup):
        raise InputError(
            f"The plant has {shape(channels_of(world))} channels (references × loudspeakers × error microphones) and "
            f"the design {shape(channels_of(setup))}. Give both the same channels, and the same controller.structure."
        )
    return world


def _open_attached(names: list[str], wish: _Wish) -> Device:
    """A board that is there but will not do is an error: the user most likely meant to test it."""
    failures = []
    for name in names:
        try:
            device = _open(name, wish)
        except DeviceError as error:
            failures.append(str(error))
        else:
            log.info("Using the %s on %s.", wish.board.title, name)
            return device
    raise DeviceError(f"{' '.join(failures)} To do without a board, pass --port emulator.")


def _open(port: str, wish: _Wish) -> Device:
    setup, board = wish.setup, wish.board
    baud = setup.design.tables.target.baud or board.baud
    backend = (
        port if port in EMULATED else "replay" if port.startswith(REPLAY) else "remote" if "://" in port else "board"
    )
    if backend not in (*EMULATED, "replay") and wish.plant:
        raise InputError(f"A simulated plant can be wired only to the emulator or the host, not to {port}.")
    wiring = PlantWiring(wish.plant or setup) if backend in EMULATED else None
    with ExitStack() as owned:
        if backend in ("board", "remote"):
            link = Link(open_port(port, baud, board.dtr), port)
        else:
            recording = Path(port.removeprefix(REPLAY))
            machine = make_machine(setup, backend, wiring, wish.firmware) if wiring else Replay(recording)
            server = owned.enter_context(Server(machine))
            name = f"the {backend}" if wiring else port
            link = Link(open_port(server.url, baud, board.dtr), name, lambda: server.fault)
        owned.callback(link.close)
        if backend not in ("host", "replay") and board.greeting:
            link.greet(board.greeting)
        recorder = Recorder(wish.record, backend) if wish.record else None
        link.observe = recorder.add if recorder else None
        device = Device(link, setup, backend, held := ExitStack(), wiring)
        _check(device, wish.any_design)
        if recorder:
            owned.callback(recorder.close)
        held.enter_context(owned.pop_all())
    return device


def _check(device: Device, any_design: bool) -> None:
    info = device.info
    if info.clock_fallback:
        log.warning("The board's main clock did not start. It runs at %g MHz, and may overrun.", info.cpu_hz / 1e6)
    if info.watchdog_reset:
        log.warning("The board's last reset came from its watchdog: the firmware had faulted or stalled.")
    if info.saved_ignored:
        log.info(
            "The board's flash holds a calibration for other firmware, which it ignores. "
            "`fxhekm calibrate get` reads it out."
        )
    if not any_design:
        check_design(device)


def check_design(device: Device) -> None:
    """Refuse a device that does not run the design it is taken to."""
    device.check_channels()
    info, wanted = device.info, device.setup.core.hash
    if info.design_hash == wanted:
        return
    if info.built_hash == wanted:
        raise DeviceError(
            f"{device} was built from this design ({wanted}), but runs a calibration ({info.design_hash}). "
            "Go back to the design with `fxhekm calibrate set`, or erase the calibration with `fxhekm calibrate reset`."
        )
    other_way = ", or send this design's values with `fxhekm calibrate set`" * ("calibrate" in info.capabilities)
    raise DeviceError(
        f"{device} runs another design: its hash is {info.design_hash}, and this design's is {wanted}. "
        f"{device.board.reprogram}{other_way}.{_other_defaults(device)}"
    )


def _other_defaults(device: Device) -> str:
    """An unchanged file can have a new hash, if it leaves values to the version that reads it."""
    if not (chosen := list(device.setup.choices)):
        return ""
    names = ", ".join(chosen[:3]) + f" and {len(chosen) - 3} more" * (len(chosen) > 3)
    return (
        f" If the file has not changed, another version of fxhekm built the firmware: the design is untuned, and this "
        f"version's defaults for what it leaves open ({names}) differ. `fxhekm design` writes one whose hash lasts. "
        "`fxhekm calibrate get --out FILE.npz` reads out the device's values and its saved calibration, before or "
        "after programming it."
    )
