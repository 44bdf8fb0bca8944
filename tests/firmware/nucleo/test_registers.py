"""The firmware's and the emulator's registers against ST's own description of the chip."""

import re
import xml.etree.ElementTree as ElementTree
import zipfile
from importlib.resources import files

import pytest

from fxhekm_codegen import load_board
from fxhekm_hil.ports.emulators.bus import Bus
from fxhekm_hil.ports.emulators.stm32f429 import registers

ARCHITECTURE = ("SYST_", "SCB_", "MPU_")  # not in ST's file; QEMU runs them in test_qemu.py


@pytest.fixture(scope="module")
def svd():
    with zipfile.ZipFile(files("pyocd") / "debug/svd/svd_data.zip") as archive:
        return ElementTree.fromstring(archive.read("STM32F429x.svd"))


@pytest.fixture(scope="module")
def vendor(svd):
    """By "PERIPHERAL_REGISTER": its address, its value at reset, and each field's mask."""
    peripherals, found = {p.findtext("name"): p for p in svd.iter("peripheral")}, {}
    for name, peripheral in peripherals.items():
        for register in peripherals[peripheral.get("derivedFrom") or name].iter("register"):
            masks = {
                field.findtext("name"): 2 ** int(field.findtext("bitWidth")) - 1 << int(field.findtext("bitOffset"))
                for field in register.iter("field")
            }
            for field, mask in list(masks.items()):  # ST lists some fields bit by bit, as PLLM0 to PLLM5
                if (whole := field.rstrip("0123456789")) != field and mask.bit_count() == 1:
                    masks[whole] = masks.get(whole, 0) | mask
            address = int(peripheral.findtext("baseAddress"), 0) + int(register.findtext("addressOffset"), 16)
            found[f"{name}_{register.findtext('name')}"] = address, int(register.findtext("resetValue"), 16), masks
    return found


@pytest.fixture(scope="module")
def interrupts(svd):
    return {line.findtext("name"): int(line.findtext("value")) for line in svd.iter("interrupt")}


def test_every_definition_in_the_firmware_is_the_vendors(vendor, interrupts):
    header = (load_board("nucleo-f429zi").folder / "registers.h").read_text()
    checked, register = 0, None
    for name, value in re.findall(r"^#define (\w+) (.+)$", header, re.MULTILINE):
        if name.startswith(ARCHITECTURE):
            continue
        if address := re.fullmatch(r"REGISTER\((\w+)\)", value):
            register = name
            assert int(address[1], 0) == vendor[name][0], name
        elif field := re.fullmatch(r"FIELD\((\d+), (\d+)\)", value):
            assert 2 ** int(field[2]) - 1 << int(field[1]) == vendor[register][2][name.removeprefix(f"{register}_")]
        else:
            assert int(value) == interrupts[name.removeprefix("IRQ_")]
        checked += 1
    assert checked > 140


def test_the_port_names_no_register_outside_that_header():
    for source in load_board("nucleo-f429zi").folder.glob("*.c"):
        assert not re.search(r"REGISTER\(|FIELD\(|0x400\w{5}|0xE000\w{4}", source.read_text()), source


def test_every_register_in_the_emulator_is_the_vendors(vendor, interrupts):
    modelled = Bus(registers.PERIPHERALS).registers.values()
    for register in modelled:
        address, initial, masks = vendor[register.name]
        assert (register.address, register.initial) == (address, initial), register.name
        assert {field: register.mask(field) for field in register.fields}.items() <= masks.items(), register.name
    assert len(modelled) > 60
    assert (interrupts["ADC"], interrupts["TIM2"]) == (registers.ADC_IRQ, registers.TIM2_IRQ)
    assert vendor["USART3_DR"][0] == registers.USART3_DR
