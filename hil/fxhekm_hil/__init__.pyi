from .device.device import Device
from .flashing import Flashed, flash
from .measuring.identification import Identification, identify
from .ports.connection import connect, emulate
from .proving.result import HilResult, RunCancelled, RunInterruptedError
from .proving.runs import run_hil
from .watching.monitoring import Reading, Recording, monitor
from .watching.spectrum import Spectrum
from .wire.protocol import DeviceInfo, Status

__all__ = [
    "Device",
    "DeviceInfo",
    "Flashed",
    "HilResult",
    "Identification",
    "Reading",
    "Recording",
    "RunCancelled",
    "RunInterruptedError",
    "Spectrum",
    "Status",
    "connect",
    "emulate",
    "flash",
    "identify",
    "monitor",
    "run_hil",
]
