"""The Armv7-M system control space (interrupt controller, SysTick), and the queue of a chip's future events."""

from collections.abc import Callable

from fxhekm_hil.ports.emulators.bus import Bus, Peripheral
from fxhekm_hil.ports.emulators.cortex_m import NEVER, Processor

NMI, HARD_FAULT, SYSTICK, FIRST_IRQ = 2, 3, 15, 16

ARCHITECTURE = {
    "SYST": Peripheral(
        0xE000E010,
        None,
        {"CSR": (0, 0, "ENABLE:0 TICKINT:1 CLKSOURCE:2"), "RVR": (4, 0, "RELOAD:0/24"), "CVR": (8, 0, "CURRENT:0/24")},
    ),
    "NVIC": Peripheral(
        0xE000E000,
        None,
        {"ISER0": (0x100, 0, "SETENA:0/32"), "ICER0": (0x180, 0, "CLRENA:0/32"), "ICPR0": (0x280, 0, "CLRPEND:0/32")},
    ),
    "SCB": Peripheral(
        0xE000ED00,
        None,
        {"VTOR": (8, 0, "TBLOFF:9/21"), "SHPR3": (0x20, 0, "PRI_15:24/8"), "CPACR": (0x88, 0, "CP10:20/2 CP11:22/2")},
    ),
    "MPU": Peripheral(
        0xE000ED90,
        None,
        {
            "CTRL": (4, 0, "ENABLE:0 PRIVDEFENA:2"),
            "RBAR": (12, 0, "VALID:4 ADDR:5/27"),
            "RASR": (16, 0, "ENABLE:0 SIZE:1/5"),
        },
    ),
}


class SystemControl:
    """Decides, as time passes, whether the processor runs, sleeps or enters a handler."""

    def __init__(self, bus: Bus, processor: Processor, boot_vectors: int) -> None:
        self.processor, self.clock = processor, processor.clock
        self.pending: set[int] = set()  # exception numbers
        self._bus, self._boot_vectors = bus, boot_vectors
        self._table, self._tick_priority = bus["SCB_VTOR"], bus["SCB_SHPR3"]
        self._enabled = (1 << FIRST_IRQ) - 1  # a bit for each exception number
        self._events: dict[Callable[[], None], int] = {}
        self._next_event = self._next_tick = NEVER
        bus["NVIC_ISER0"].write = bus["NVIC_ICER0"].write = bus["NVIC_ICPR0"].write = self._on_nvic
        bus["SYST_CSR"].write = self._on_systick
        bus["MPU_CTRL"].write = self._on_protection
        access = bus["SCB_CPACR"]
        access.write = lambda _: processor.allow_fpu(access["CP10"] == access["CP11"] == 3)

    def at(self, cycle: int, event: Callable[[], None]) -> None:
        """Call `event` when the cycle count reaches `cycle`, and not at the time set for it before."""
        self._events[event] = cycle
        self._next_event = min(self._events.values())
        if cycle < self.clock.deadline:
            self.clock.deadline = cycle

    def skip_ahead(self) -> None:
        """The firmware is waiting in a loop that only an event can end."""
        self.clock.now = max(self.clock.now, self.clock.deadline)

    def run(self, until: int, settled: Callable[[], bool]) -> bool:
        """Let time pass up to the cycle `until`. Ends early, with True, if the main loop sleeps and is `settled`."""
        processor, clock, events = self.processor, self.clock, self._events
        while clock.now < until and not processor.at_breakpoint:
            while self._next_event <= clock.now:
                event = min(events, key=events.__getitem__)
                events[event] = NEVER
                event()
                self._next_event = min(events.values())
            deadline = min(self._next_event, until)
            if self.pending and not self._dispatch():
                deadline = clock.now + 1  # look again after every block
            if not processor.asleep:
                processor.execute(deadline)
            elif not processor.handling and settled():
                return True
            else:
                clock.now = deadline
        return False

    def _dispatch(self) -> bool:
        """Enter the most urgent handler that may run. False if only PRIMASK keeps it waiting."""
        processor = self.processor
        ready = [(self._priority(number), number) for number in self.pending if self._enabled >> number & 1]
        if not ready:
            return True
        priority, number = min(ready)
        if processor.handling and priority >= processor.handling[-1][0]:
            return True
        if priority >= 0 and processor.masked:
            processor.asleep = False
            return False
        self.pending.remove(number)
        processor.interrupt((self._table.value or self._boot_vectors) + 4 * number, priority)
        return True

    def _priority(self, number: int) -> int:
        if number >= FIRST_IRQ:
            return 0  # as at reset: their priority registers are not modelled
        return self._tick_priority["PRI_15"] if number == SYSTICK else number - 4

    def _on_nvic(self, _: int) -> None:
        enable, disable, clear = (self._bus[f"NVIC_{name}0"] for name in ("ISER", "ICER", "ICPR"))
        self._enabled = (self._enabled | enable.value << FIRST_IRQ) & ~(disable.value << FIRST_IRQ)
        self.pending -= {number for number in self.pending if clear.value << FIRST_IRQ >> number & 1}
        enable.value = disable.value = clear.value = 0
        self.clock.deadline = self.clock.now

    def _on_protection(self, _: int) -> None:
        """One region is modelled, which allows no access."""
        control, base, region = (self._bus[f"MPU_{name}"] for name in ("CTRL", "RBAR", "RASR"))
        control.require("memory protection", ENABLE=1, PRIVDEFENA=1)
        size = (2 << region["SIZE"]) * region["ENABLE"]
        start = base["ADDR"] << 5 & -size
        self.processor.guard = range(start, start + size)

    def _on_systick(self, _: int) -> None:
        control = self._bus["SYST_CSR"]
        if control["ENABLE"]:
            control.require("SysTick", TICKINT=1, CLKSOURCE=1)
        self._next_tick = self.clock.now + self._bus["SYST_RVR"].value + 1 if control["ENABLE"] else NEVER
        self.at(self._next_tick, self._tick)

    def _tick(self) -> None:
        self.pending.add(SYSTICK)
        period = self._bus["SYST_RVR"].value + 1
        self._next_tick += ((self.clock.now - self._next_tick) // period + 1) * period
        self.at(self._next_tick, self._tick)
