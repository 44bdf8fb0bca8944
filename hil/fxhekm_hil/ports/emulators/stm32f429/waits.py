"""What the processor waits for: flash, unless SRAM1 has taken its place at address 0, and the peripheral buses."""

from fxhekm_hil.ports.emulators.bus import Bus, FirmwareFault
from fxhekm_hil.ports.emulators.cortex_m import Processor

_SRAM1_BYTES = 112 << 10
_SHOW_FLASH, _SHOW_SRAM1 = 0, 3
# A transfer takes two cycles of APB1 or APB2, which at full speed run four and two times slower than the processor.
_BUS_WAITS = {0x4000: 8, 0x4001: 4}


def connect(bus: Bus, processor: Processor) -> None:
    """Call this after each reset."""
    access, remap = bus["FLASH_ACR"], bus["SYSCFG_MEMRM"]

    def on_access(_: int) -> None:
        processor.clock.wait_states = access["LATENCY"]

    def on_remap(old: int) -> None:
        if remap["MEM_MODE"] == _SHOW_SRAM1:
            processor.show_ram_at_zero(_SRAM1_BYTES)
        elif old or remap["MEM_MODE"] != _SHOW_FLASH:
            raise FirmwareFault("it chose a memory for address 0 in a way that is not modelled")

    access.write, remap.write = on_access, on_remap
    processor.bus_waits = _BUS_WAITS
