"""The modelled probe on an RP2040, whose debug port is one of three, and whose reset restarts only the processor."""

from pyocd.probe.debug_probe import DebugProbe

from firmware.modelled_probe import AIRCR, DCRDR, DEMCR, DHCSR, DebugMemory, ModelledProbe

PRIVATE = 0xE0000000
CORE_0 = 0x01002927


class PicoMemory(DebugMemory):
    def __init__(self, board):
        super().__init__(board)
        self.private[0xE000ED00] = 0x410CC601  # CPUID of a Cortex-M0+

    def read_memory(self, addr, transfer_size=32, now=True, **_):
        if addr >= PRIVATE:
            return super().read_memory(addr, transfer_size, now)
        value = getattr(self.board.processor.chip, f"read_uint{transfer_size}")(addr)
        return value if now else lambda: value

    def write_memory(self, addr, data, transfer_size=32, **_):
        processor = self.board.processor
        if addr < PRIVATE:
            assert addr >= 0x20000000, "a probe cannot write to flash by itself"
            getattr(processor.chip, f"write_uint{transfer_size}")(addr, data)
        elif addr == AIRCR:
            processor.core.reset()
            self.halted, self.was_reset, self.board.idle = bool(self.private.get(DEMCR, 0) & 1), True, False
            processor.halted = self.halted
        elif addr == DHCSR:
            self.private[DHCSR], processor.debugged = data & 0xF, bool(data & 1)
            self.halted = processor.halted = bool(data & 2)
            processor.core.waiting &= not self.halted
        else:
            super().write_memory(addr, data, transfer_size)

    def _status(self):
        processor = self.board.processor
        while not self.halted and not processor.core.vtor and processor.core.pc >= 0x20000000:  # the flash algorithm
            while not processor.halted:
                self.board.wait(0.01)
                assert self.board.processor is processor, "the watchdog reset the chip while it was being programmed"
            self.halted = True
        status = self.private.get(DHCSR, 0) | 1 << 16 | self.halted << 17 | self.was_reset << 25
        self.was_reset = False
        return status

    def _move_register(self, number, write):
        registers = self.board.processor.core.registers
        if number > 15:
            super()._move_register(number, write)
        elif write:
            registers[number] = self.private.get(DCRDR, 0)
        else:
            self.private[DCRDR] = registers[number]


class PicoProbe(ModelledProbe):
    capabilities = ModelledProbe.capabilities | {DebugProbe.Capability.SWD_SEQUENCE, DebugProbe.Capability.SWJ_SEQUENCE}

    def __init__(self, board):
        super().__init__(board, "E6614103E7")
        self.memory, self.selected = PicoMemory(board), None

    def swj_sequence(self, length, bits):
        pass

    def swd_sequence(self, sequences):
        self.selected = sequences[2][1] & 0xFFFFFFFF

    def read_dp(self, addr, now=True):
        assert self.selected == CORE_0
        return super().read_dp(addr, now)
