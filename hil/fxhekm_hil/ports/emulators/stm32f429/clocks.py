"""The oscillators, the PLL and the regulator, with the limits that the data sheet sets on them; and the watchdog."""

import math
from collections.abc import Collection

from fxhekm_hil.ports.emulators.bus import Bus, FirmwareFault
from fxhekm_hil.ports.emulators.cortex_m import NEVER
from fxhekm_hil.ports.emulators.system_control import SystemControl

INTERNAL_HZ, EXTERNAL_HZ = 16_000_000, 8_000_000
WATCHDOG_HZ = 47_000  # the fastest that its oscillator may run, which gives the shortest time-out
_PLL = 2


class WatchdogReset(Exception):
    """The watchdog ran out."""


class Clocks:
    """`broken` names what never becomes ready: "external clock", "pll" or "over-drive"."""

    def __init__(self, bus: Bus, broken: Collection[str]) -> None:
        self.cpu_hz = INTERNAL_HZ
        self._bus, self._broken = bus, broken
        bus["RCC_CR"].write = self._on_control
        bus["RCC_PLLCFGR"].write = lambda _: bus["RCC_CR"].require("configuring the PLL", PLLON=0)
        bus["RCC_CFGR"].write = self._on_switch
        bus["RCC_CSR"].write = self._on_reset_flags
        bus["PWR_CR"].write = self._on_regulator

    def bus_divider(self, number: int) -> int:
        """Processor cycles in one cycle of APB1 or APB2."""
        return 1 << max(self._bus["RCC_CFGR"][f"PPRE{number}"] - 3, 0)

    def _on_control(self, old: int) -> None:
        control = self._bus["RCC_CR"]
        if old & control.mask("HSEON") and (old ^ control.value) & control.mask("HSEBYP"):
            raise FirmwareFault("it changed HSEBYP while the oscillator was on")
        # The board has no crystal: the ST-LINK drives the pin.
        control["HSERDY"] = control["HSEON"] and control["HSEBYP"] and "external clock" not in self._broken
        fed = control["HSERDY"] or not self._bus["RCC_PLLCFGR"]["PLLSRC"]
        control["PLLRDY"] = control["PLLON"] and fed and "pll" not in self._broken
        if control["PLLON"]:
            self._pll_hz()

    def _pll_hz(self) -> int:
        pll = self._bus["RCC_PLLCFGR"]
        compared = (EXTERNAL_HZ if pll["PLLSRC"] else INTERNAL_HZ) / max(pll["PLLM"], 1)
        oscillator = compared * pll["PLLN"]
        if not (1e6 <= compared <= 2e6 and 100e6 <= oscillator <= 432e6 and oscillator <= 48e6 * pll["PLLQ"]):
            raise FirmwareFault(f"it set the PLL outside its range ({compared:.0f} Hz in, {oscillator:.0f} Hz out)")
        return round(oscillator / (2 * pll["PLLP"] + 2))

    def _on_regulator(self, _: int) -> None:
        control, status = self._bus["PWR_CR"], self._bus["PWR_CSR"]
        if control["ODEN"]:
            self._bus["RCC_CR"].require("over-drive", PLLON=1)
        if control["ODSWEN"]:
            status.require("switching to over-drive", ODRDY=1)
            gates = [self._bus[f"RCC_{name}ENR"] for name in ("AHB1", "APB1", "APB2")]
            if sum((gate.value & gate.modelled).bit_count() for gate in gates) > 1:  # the regulator's own
                raise FirmwareFault("it switched to over-drive with a peripheral's clock on")
        status["ODRDY"] = control["ODEN"] and "over-drive" not in self._broken
        status["ODSWRDY"] = control["ODSWEN"]

    def _on_switch(self, _: int) -> None:
        bus, switch = self._bus, self._bus["RCC_CFGR"]
        if switch["SW"] not in (0, _PLL):
            raise FirmwareFault("it chose a system clock that is not modelled")
        switch["SWS"] = _PLL if switch["SW"] and bus["RCC_CR"]["PLLRDY"] else 0
        hz = self.cpu_hz = self._pll_hz() if switch["SWS"] else INTERNAL_HZ
        if hz > 180e6 or hz > 45e6 * self.bus_divider(1) or hz > 90e6 * self.bus_divider(2):
            raise FirmwareFault(f"at {hz} Hz the processor or a bus is over its limit")
        if bus["FLASH_ACR"]["LATENCY"] < math.ceil(hz / 30e6) - 1:
            raise FirmwareFault(f"flash has too few wait states for {hz} Hz")
        if hz > 168e6:
            bus["PWR_CR"].require(f"{hz} Hz", VOS=3)
            bus["PWR_CSR"].require(f"{hz} Hz", ODSWRDY=1)

    def _on_reset_flags(self, old: int) -> None:
        flags = self._bus["RCC_CSR"]
        flags.value = 0 if flags["RMVF"] else old


class Watchdog:
    """The independent watchdog. Running out raises `WatchdogReset`."""

    def __init__(self, bus: Bus, system: SystemControl, clocks: Clocks) -> None:
        self._system, self._clocks = system, clocks
        self._key, self._divider, self._reload = bus["IWDG_KR"], bus["IWDG_PR"], bus["IWDG_RLR"]
        self._started = False
        self._expiry = self._check_at = NEVER
        self._key.write = self._on_key
        self._divider.write = self._reload.write = lambda _: self._key.require("setting the watchdog", KEY=0x5555)

    def _on_key(self, _: int) -> None:
        key = self._key.value
        self._started |= key == 0xCCCC
        if self._started and key in (0xAAAA, 0xCCCC):
            counts = (self._reload.value + 1) * (4 << min(self._divider.value, 6))
            self._expiry = self._system.clock.now + counts * self._clocks.cpu_hz // WATCHDOG_HZ
            if self._expiry < self._check_at:  # most feeds only put it off, which the check finds out in time
                self._check()

    def _check(self) -> None:
        if self._system.clock.now >= self._expiry:
            raise WatchdogReset
        self._check_at = self._expiry
        self._system.at(self._expiry, self._check)
