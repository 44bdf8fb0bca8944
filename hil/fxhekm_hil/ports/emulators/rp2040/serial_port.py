"""UART0 on GP0 and GP1. To rp2040py's model this adds the time that bytes take, and the receiver's DMA request."""

from typing import Any

from rp2040py.peripherals import uart

from fxhekm_hil.ports.emulators.bus import FirmwareFault
from fxhekm_hil.ports.emulators.rp2040.clocks import Clocks
from fxhekm_hil.ports.emulators.rp2040.processor import Processor

_DMACR, _RXDMAE = 0x48, 1
_TXFF = 1 << 5
_EIGHT_BITS_WITH_FIFOS = 0x70
_FUNCTION = 2
_FIFO_BYTES = 32
_BURST_BYTES = 16  # arrive together, at the time of the last of them
_BITS_A_BYTE = 10
_SPIN_CYCLES = 300  # asking again this soon is waiting
_NOTICE_NS = 3e6  # firmware that sleeps this long after a byte has arrived will do nothing more about it


class SerialPort(uart.RPUART):
    """`incoming` waits on the wire until the receiver is on; `outgoing` has been sent."""

    def __init__(self, processor: Processor, clocks: Clocks) -> None:
        chip = processor.chip
        super().__init__(chip, "UART0", chip.uart[0].irq, chip.uart[0].dreq)
        chip.uart[0] = chip.peripherals[0x40034] = self
        self.incoming, self.outgoing = bytearray(), bytearray()
        self._processor, self._clocks, self._clock, self._dma = processor, clocks, processor.clock, chip.dma
        self._arrival: Any = self._clock.create_alarm(self._arrive)
        self._arriving = 0  # bytes
        self._arrived_ns = self._sent_ns = self._refused_ns = -_NOTICE_NS
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._byte_ns = 0.0  # 0 while it is off
        self._dma_control = 0
        self._arrival.cancel()
        self._arriving = 0
        self._dma.clear_dreq(self.dreq.rx)

    @property
    def baud(self) -> float:
        """The rate that the firmware has set."""
        return self._clocks.uart_hz / (16 * self.baud_divider)

    @property
    def quiet(self) -> bool:
        """Whether the firmware has had time to see every byte."""
        return not self._arriving and self._clock.nanos >= self._arrived_ns + _NOTICE_NS

    def receive(self, data: bytes) -> None:
        """Put `data` on the wire."""
        self.incoming += data
        if self._byte_ns and self.incoming and not self._arriving:
            self._arriving = min(len(self.incoming), _BURST_BYTES)
            self._arrival.schedule(self._arriving * self._byte_ns)

    def read_uint32(self, offset: int) -> int:
        if offset == uart.UARTDR:
            byte = self.rx_fifo.pull()
            if self.rx_fifo.empty:
                self._dma.clear_dreq(self.dreq.rx)
            return byte
        if offset == uart.UARTFR:
            return self.flags & ~uart.TXFE | _TXFF if self._refuses() else self.flags
        return self._dma_control if offset == _DMACR else super().read_uint32(offset)

    def write_uint32(self, offset: int, value: int) -> None:
        if offset == uart.UARTDR:
            if not self._byte_ns or self._full():
                raise FirmwareFault("it gave UART0 a byte while that was off, or had no room")
            self._sent_ns = max(self._sent_ns, self._clock.nanos) + self._byte_ns
            self.outgoing.append(value & 0xFF)
        elif offset == _DMACR:
            self._dma_control = value
        else:
            super().write_uint32(offset, value)
            if offset == uart.UARTCR:
                self._byte_ns = self._checked_byte_ns() if self.enabled else 0
                self.receive(b"")

    def _checked_byte_ns(self) -> float:
        send, receive = self.rp2040.gpio[:2]
        if not (send.function_select == receive.function_select == _FUNCTION and receive.input_enable):
            raise FirmwareFault("it enabled UART0 without giving it GP0 and GP1")
        framed = super().read_uint32(uart.UARTLCR_H) == _EIGHT_BITS_WITH_FIFOS
        if not (framed and self.tx_enabled and self.rx_enabled and self._clocks.uart_hz and self.baud_divider >= 1):
            raise FirmwareFault("it enabled UART0 without a clock, a divider of 1 or more, 8N1, FIFOs or both ways")
        return _BITS_A_BYTE * 1e9 / self.baud

    def _full(self) -> bool:
        return bool(self._sent_ns - self._clock.nanos > _FIFO_BYTES * self._byte_ns)

    def _refuses(self) -> bool:
        if not self._full():
            return False
        clock = self._clock
        if clock.nanos - self._refused_ns < _SPIN_CYCLES * self._processor.cycle_ns:
            half_empty_ns = self._sent_ns - clock.nanos - _FIFO_BYTES / 2 * self._byte_ns
            self._processor.pass_time(min(half_empty_ns, clock.nanos_to_next_alarm))
        self._refused_ns = clock.nanos
        return True

    def _arrive(self) -> None:
        for byte in self.incoming[: self._arriving]:
            self.rx_fifo.push(byte)  # which drops it when full, as the real one does
        del self.incoming[: self._arriving]
        self._arriving, self._arrived_ns = 0, self._clock.nanos
        if self._dma_control & _RXDMAE:
            self._dma.set_dreq(self.dreq.rx)
        self.receive(b"")
