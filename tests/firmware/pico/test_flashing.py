from types import SimpleNamespace

import pytest

from firmware.by_hand import start
from firmware.usb_bench import empty_bench
from fxhekm import DeviceError, InputError
from fxhekm_hil.flashing import flash
from fxhekm_hil.ports.server import Server


@pytest.fixture(autouse=True)
def bench(monkeypatch, tmp_path):
    return empty_bench(monkeypatch, tmp_path)


def debug_probes_port(url):
    return SimpleNamespace(device=url, serial_number="E6614103E7", vid=0x2E8A, pid=0x000C)


def bootsel(bench, label="RPI-RP2"):
    (bench.media / label).mkdir(parents=True)
    (bench.media / label / "INFO_UF2.TXT").touch()
    return bench.media / label


def test_pyocd_programs_a_board_that_is_playing_and_keeps_its_calibration(bench, setup, firmware, new_pico):
    from firmware.modelled_probe import SerialSide
    from firmware.pico.swd_probe import PicoProbe

    board, image = new_pico(), firmware.image.read_bytes()
    start(board, "probe", amplitude=8000, samples=10**6)  # so the watchdog and the DMA run
    board.flash[:0x8000] = bytes(0x8000)  # must be erased first
    board.flash[-4:] = b"kept"
    bench.probes.append(probe := PicoProbe(board))
    outputs = []
    with Server(SerialSide(probe)) as server:
        bench.ports.append(debug_probes_port(server.url))
        flashed = flash(setup, progress=lambda _: outputs.append(board.pwm.output))
    assert (flashed.method, flashed.verified, flashed.info.built_hash) == ("probe", True, setup.core.hash)
    assert (board.flash[: len(image)], board.flash[-4:]) == (image, b"kept")
    assert (set(outputs), flashed.info.watchdog_reset, flashed.info.clock_fallback) == ({0}, False, False)
    board.wait(0.05)
    assert not board.pwm.sampling  # the old START is still in RAM, and must not be carried out again


def test_another_chip_is_left_alone(bench, setup, new_pico, monkeypatch):
    from firmware.pico.swd_probe import PicoProbe

    board = new_pico(image=b"")
    monkeypatch.setattr(board.processor.chip.peripherals[0x40000], "read_uint32", lambda _: 0x20004927)  # an RP2350
    bench.probes.append(PicoProbe(board))
    with pytest.raises(DeviceError, match=r"id 0x4927.*Nothing was written"):
        flash(setup)
    assert set(board.flash) == {0xFF}


def test_the_uf2_is_copied_to_the_boot_roms_drive(bench, setup, firmware, new_pico):
    drive = bootsel(bench)
    bootsel(bench, "RP2350")
    with Server(new_pico()) as server:
        bench.ports.append(debug_probes_port(server.url))
        flashed = flash(setup)
    assert (drive / "firmware.uf2").read_bytes() == firmware.uf2.read_bytes()
    assert (flashed.method, flashed.verified, flashed.info.built_hash) == ("drive", False, setup.core.hash)


def test_with_no_probe_and_no_drive_the_advice_names_the_button(setup):
    for way in ({}, {"drive": "auto"}):
        with pytest.raises(DeviceError, match="Hold BOOTSEL"):
            flash(setup, **way)


def test_an_image_that_the_boot_rom_would_refuse_is_not_copied(bench, setup, firmware, tmp_path):
    drive = bootsel(bench)
    (tmp_path / "damaged.bin").write_bytes(b"\0" + firmware.image.read_bytes()[1:])
    for image in (tmp_path / "damaged.bin", firmware.uf2):
        with pytest.raises(InputError, match=r"would not boot on pico\. Give the firmware\.bin"):
            flash(setup, image=image)
    assert not (drive / "firmware.uf2").exists()
