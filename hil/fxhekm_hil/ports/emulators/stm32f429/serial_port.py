"""USART3 on the ST-LINK's pins, served by DMA1. Bytes take the time that the baud rate gives them."""

from fxhekm_hil.ports.emulators.bus import Bus, FirmwareFault
from fxhekm_hil.ports.emulators.stm32f429.clocks import Clocks
from fxhekm_hil.ports.emulators.stm32f429.registers import USART3_DR
from fxhekm_hil.ports.emulators.system_control import SystemControl

_BITS_A_BYTE = 10
_CHANNEL = 4
_SPIN_CYCLES = 300  # asking again this soon, with nothing else between, is waiting


class SerialPort:
    """`incoming` waits on the wire until the receiver is on; `outgoing` has been sent."""

    def __init__(self, bus: Bus, system: SystemControl, clocks: Clocks) -> None:
        self.incoming, self.outgoing = bytearray(), bytearray()
        self._bus, self._system, self._clocks, self._clock = bus, system, clocks, system.clock
        self._memory = system.processor.engine
        self._sender, self._remaining = bus["DMA1_S3CR"], bus["DMA1_S1NDTR"]
        self._byte_cycles = 0  # 0 while the USART is off
        self._ring = range(0)
        self._wire_free = 0  # when the first incoming byte began to arrive
        self._asked_at = 0
        self._sending = range(0)
        self._flags_set = False
        self._unacknowledged = False  # the firmware has yet to see the end of a transfer
        bus["USART3_CR1"].write = self._on_enable
        bus["DMA1_S1CR"].write = self._on_receiver
        bus["DMA1_LIFCR"].write = self._on_acknowledge
        self._remaining.read = self._arrivals
        self._sender.read, self._sender.write = self._sender_state, self._on_sender

    @property
    def baud(self) -> float:
        """The rate that the firmware has set."""
        return _BITS_A_BYTE * self._clocks.cpu_hz / self._byte_cycles

    @property
    def quiet(self) -> bool:
        """Whether the firmware has seen every byte, and every byte of its own has left."""
        return not (self.incoming and self._byte_cycles) and not self._unacknowledged

    def receive(self, data: bytes) -> None:
        """Put `data` on the wire."""
        if not self.incoming:
            self._wire_free = self._clock.now
        self.incoming += data

    def _on_enable(self, _: int) -> None:
        bus, purpose = self._bus, "the ST-LINK's serial port"
        bus["USART3_CR1"].require(purpose, UE=1, TE=1, RE=1)
        bus["USART3_CR3"].require(purpose, DMAR=1, DMAT=1)
        bus["GPIOD_MODER"].require(purpose, MODER8=2, MODER9=2)
        bus["GPIOD_AFRH"].require(purpose, AFRH8=7, AFRH9=7)
        if not bus["USART3_BRR"]["DIV_Mantissa"]:
            raise FirmwareFault("it enabled USART3 with a divider below 1")
        self._byte_cycles = _BITS_A_BYTE * bus["USART3_BRR"].value * self._clocks.bus_divider(1)
        self._wire_free = self._clock.now

    def _buffer(self, stream: int, **mode: int) -> range:
        """The memory of a stream that has just been enabled."""
        name, bus = f"DMA1_S{stream}", self._bus
        bus[f"{name}CR"].require("USART3's DMA", CHSEL=_CHANNEL, MINC=1, **mode)
        bus[f"{name}PAR"].require("USART3's DMA", PA=USART3_DR)
        start = bus[f"{name}M0AR"].value
        span, ram = range(start, start + bus[f"{name}NDTR"].value), self._system.processor.ram
        if not span or span[0] not in ram or span[-1] not in ram:
            raise FirmwareFault(f"{name} was given an empty buffer, or one outside RAM")
        return span

    def _on_receiver(self, _: int) -> None:
        self._ring = self._buffer(1, DIR=0, CIRC=1) if self._bus["DMA1_S1CR"]["EN"] else range(0)

    def _arrivals(self) -> int:
        """Store the bytes that have arrived by now. Like the real DMA, this overwrites what was not read in time."""
        self._asked_at = 0
        if self.incoming and self._byte_cycles and self._ring:
            count = min((self._clock.now - self._wire_free) // self._byte_cycles, len(self.incoming))
            self._wire_free += count * self._byte_cycles
            while count:
                room = self._remaining.value
                taken = min(count, room)
                self._memory.mem_write(self._ring.stop - room, bytes(self.incoming[:taken]))
                del self.incoming[:taken]
                self._remaining.value, count = room - taken or len(self._ring), count - taken
        return self._remaining.value

    def _on_acknowledge(self, _: int) -> None:
        flags = self._bus["DMA1_LIFCR"]
        self._flags_set = self._flags_set and not (flags["CTCIF3"] and flags["CHTIF3"])

    def _on_sender(self, _: int) -> None:
        if self._sender["EN"]:
            if self._flags_set or not self._byte_cycles:
                raise FirmwareFault("it started DMA1_S3 with the stream's flags set, or with USART3 off")
            self._sending = self._buffer(3, DIR=1, CIRC=0)
            self._unacknowledged = True
            self._system.at(self._clock.now + len(self._sending) * self._byte_cycles, self._sent)

    def _sent(self) -> None:
        # Reading the buffer this late shows up firmware that reuses it too early.
        self.outgoing += self._memory.mem_read(self._sending.start, len(self._sending))
        self._sender["EN"], self._flags_set = 0, True

    def _sender_state(self) -> int:
        if not self._sender["EN"]:
            self._unacknowledged = False
        elif self._clock.now - self._asked_at < _SPIN_CYCLES:
            self._system.skip_ahead()
        self._asked_at = self._clock.now
        return self._sender.value
