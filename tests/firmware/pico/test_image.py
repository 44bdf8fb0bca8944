"""What `build` and `generate` make for the Pico, and how it boots."""

import importlib.util
import struct
import subprocess
import sys
import zlib

import pytest

import fxhekm_codegen
from firmware.by_hand import hello
from fxhekm import DeviceError, InputError
from fxhekm_codegen.image import sections
from fxhekm_hil import connect, run_hil
from fxhekm_hil.device.wiring import PlantWiring
from fxhekm_hil.ports.server import Server

FLASH, RAM = 0x10000000, 0x20000000


def test_the_uf2_follows_its_specification_and_boots_through_rp2040pys_own_loader(firmware, setup, new_pico):
    from rp2040py.device.load_flash import load_uf2
    from rp2040py.rp2040 import RP2040

    blocks = list(struct.iter_unpack("<4s7I256s220sI", firmware.uf2.read_bytes()))
    assert len(blocks) == -(-firmware.flash_bytes // 256)
    for n, block in enumerate(blocks):  # with no gap: the boot ROM mishandles a sector that is only partly given
        assert block[:8] == (b"UF2\n", 0x9E5D5157, 0x2000, FLASH + 256 * n, 256, n, len(blocks), 0xE48BFF56)
        assert block[9:] == (bytes(220), 0x0AB16F30)
    load_uf2(str(firmware.uf2), chip := RP2040())
    loaded = bytes(chip.flash[: 2 << 20])
    assert loaded == firmware.image.read_bytes().ljust(2 << 20, b"\xff")
    assert hello(new_pico(image=loaded)).built_hash == setup.core.hash


def test_the_second_stage_has_its_crc_in_the_image_and_in_the_elf_file(firmware):
    def mirrored(number, bits):
        return int(f"{number:0{bits}b}"[::-1], 2)

    stage = firmware.image.read_bytes()[:256]
    crc = zlib.crc32(bytes(mirrored(byte, 8) for byte in stage[:252])) ^ 0xFFFFFFFF
    assert stage[252:] == mirrored(crc, 32).to_bytes(4, "little")
    assert stage in firmware.elf.read_bytes()


def test_the_boot_rom_refuses_a_damaged_second_stage(firmware, new_pico):
    image = bytearray(firmware.image.read_bytes())
    image[200] ^= 1  # padding, which is never run
    board = new_pico(image=bytes(image))
    board.wait(0.02)
    assert board.processor.core.pc < 0x4000  # trying again; after 128 tries it offers its drive
    assert not board.serial.enabled


def test_nothing_but_the_boot_code_runs_from_flash(firmware):
    in_flash = [part for part in sections(firmware.elf.read_bytes()) if part.address < RAM]
    assert sum(part.size for part in in_flash) < 320


def test_what_the_pico_lacks_is_refused_by_name(setup, tmp_path):
    with pytest.raises(InputError, match=r'pico cannot run float32\. Set controller\.arithmetic to "fixed"'):
        fxhekm_codegen.build(setup.with_arithmetic("float32"))
    with pytest.raises(InputError, match="pico goes up to 3000000 baud"):
        fxhekm_codegen.generate(setup.design.with_values({"target.baud": 4_000_000}), tmp_path)
    with pytest.raises(InputError, match=r"misses its deadline on pico.*At most \d+ taps"):
        fxhekm_codegen.build(setup.design.with_values({"controller.taps": 2000}))


def test_another_boards_image_is_refused(setup, tmp_path):
    (tmp_path / "other.bin").write_bytes(struct.pack("<2I", RAM + 1536, 0x08000201).ljust(1024, b"\0"))
    with pytest.raises(InputError, match="not an image for the RP2040"):
        connect(setup, "emulator", firmware=tmp_path / "other.bin")


@pytest.mark.parametrize("compiler", ["zig", "gcc"])
def test_either_compilers_build_is_bit_exact_and_leaves_a_third_of_the_stack(setup, new_pico, gcc, compiler):
    short = setup.design.with_values({"noise.samples": 600})
    board = new_pico(PlantWiring(setup), fxhekm_codegen.build(setup, compiler=compiler).image.read_bytes())
    with Server(board) as server, connect(short, server.url, any_design=True) as device:
        device.calibrate(short)
        for mode in ("lockstep", "selftest"):
            result = run_hil(device, mode=mode)
            assert (result.compared, result.mismatches) == (600, 0)
        device.start("live", capture=100)
        device.captured()
        device.save()
    stack = bytes(board.processor.chip.sram[:2048])
    assert len(stack) - len(stack.lstrip(b"\xa5")) >= 2048 // 3


def test_platformio_builds_the_same_image_and_uf2(require, setup, firmware, tmp_path):
    for module in ("platformio", "SCons"):
        require(importlib.util.find_spec(module), module)
    fxhekm_codegen.generate(setup, tmp_path)
    done = subprocess.run([sys.executable, "scripts/offline.py", "run"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "warning" not in done.stderr
    for built in (firmware.image, firmware.uf2):
        assert (tmp_path / ".pio" / "build" / "local" / built.name).read_bytes() == built.read_bytes()


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        (struct.pack("<I", 0x03000218), struct.pack("<I", 0x03000214), "flash that cannot be read"),  # a 20-bit address
        (bytes.fromhex("0421 4161"), bytes.fromhex("0221 4161"), "over 50 MHz"),  # BAUDR = 2
    ],
)
def test_a_second_stage_that_sets_the_flash_up_wrongly_does_not_boot(firmware, new_pico, right, wrong, complaint):
    image = firmware.image.read_bytes()
    assert image[:252].count(right) == 1
    stage = image[:252].replace(right, wrong)
    crc = fxhekm_codegen.image.crc32(stage, 0x04C11DB7, 0xFFFFFFFF)
    with pytest.raises(DeviceError, match=complaint):
        hello(new_pico(image=stage + crc.to_bytes(4, "little") + image[256:]))
