"""Memory-mapped registers that refuse whatever is not modelled, so that a gap in a model is never silent."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from fxhekm.support import DeviceError


class FirmwareFault(DeviceError):
    """The firmware did something that the real chip would not forgive, or that the model cannot judge."""


@dataclass(frozen=True)
class Peripheral:
    """`registers` holds (offset, value at reset, fields) by name. A field is "NAME:bit" or "NAME:bit/width"."""

    base: int
    clock: str | None  # the gate, as "PERIPHERAL_REGISTER.FIELD"
    registers: Mapping[str, tuple[int, int, str]]


class Register:
    """One word. Indexing it by a field's name reads or sets that field."""

    __slots__ = ("address", "fields", "gate", "gate_mask", "initial", "modelled", "name", "read", "value", "write")

    def __init__(self, name: str, address: int, initial: int, fields: str) -> None:
        self.name, self.address, self.initial, self.value = name, address, initial, initial
        self.fields: dict[str, tuple[int, int]] = {}  # offset and width
        for field in fields.split():
            label, _, place = field.partition(":")
            offset, _, width = place.partition("/")
            self.fields[label] = int(offset), int(width or 1)
        self.modelled = sum(map(self.mask, self.fields))
        self.gate: Register | None = None
        self.gate_mask = 0
        self.read: Callable[[], int] | None = None  # replaces reading `value`
        self.write: Callable[[int], None] | None = None  # is given the old value, after the new one is stored

    def mask(self, field: str) -> int:
        """The bits of `field`."""
        offset, width = self.fields[field]
        return (1 << width) - 1 << offset

    def __getitem__(self, field: str) -> int:
        offset, width = self.fields[field]
        return self.value >> offset & (1 << width) - 1

    def __setitem__(self, field: str, value: int) -> None:
        self.value = self.value & ~self.mask(field) | int(value) << self.fields[field][0]

    def require(self, purpose: str, **values: int) -> None:
        """Fault unless the fields hold these values."""
        for field, value in values.items():
            if self[field] != value:
                raise FirmwareFault(f"{purpose} needs {self.name}.{field} = {value}, but it is {self[field]}")


class Bus:
    """Every modelled register, by "PERIPHERAL_REGISTER" for the models and by address for the processor."""

    def __init__(self, peripherals: Mapping[str, Peripheral]) -> None:
        self._named = {
            f"{prefix}_{name}": Register(f"{prefix}_{name}", peripheral.base + offset, initial, fields)
            for prefix, peripheral in peripherals.items()
            for name, (offset, initial, fields) in peripheral.registers.items()
        }
        self.registers = {register.address: register for register in self._named.values()}
        for peripheral in peripherals.values():
            if peripheral.clock:
                gate, field = peripheral.clock.split(".")
                for offset, _, _ in peripheral.registers.values():
                    register = self.registers[peripheral.base + offset]
                    register.gate, register.gate_mask = self[gate], self[gate].mask(field)

    def __getitem__(self, name: str) -> Register:
        return self._named[name]

    def read(self, address: int, size: int = 4) -> int:
        """What the processor reads at `address`."""
        register = self._reach(address, size)
        return register.read() if register.read else register.value

    def write(self, address: int, value: int, size: int = 4) -> None:
        """The processor writes `value`."""
        register = self._reach(address, size)
        if strange := (value ^ register.initial) & ~register.modelled & (value | register.value):
            raise FirmwareFault(f"it changed bits {strange:#x} of {register.name}, which are not modelled")
        old, register.value = register.value, value
        if register.write:
            register.write(old)

    def _reach(self, address: int, size: int) -> Register:
        register = self.registers.get(address)
        if register is None:
            raise FirmwareFault(f"it used the register at {address:#010x}, which is not modelled")
        if size != 4:
            raise FirmwareFault(f"it used {size} bytes of {register.name}, but only whole words are modelled")
        if register.gate and not register.gate.value & register.gate_mask:
            raise FirmwareFault(f"it used {register.name} without that peripheral's clock")
        return register
