import importlib.util
import re
import struct
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fxhekm
from fxhekm import InputError, ToolchainError
from fxhekm.support.compiler import WARNINGS
from fxhekm_codegen import build, image, load_board, toolchain
from fxhekm_codegen.firmware import cached
from fxhekm_codegen.headers import headers
from fxhekm_hil import run_hil


def test_the_papers_design_fits_in_32_kib_of_flash_and_8_of_ram(cli, paper_file, tmp_path, gcc):
    out = tmp_path / "a folder; with $ and é"
    report = cli("build", paper_file, "--out", out, "--json").json
    assert report["flash_bytes"] == (out / "firmware.bin").stat().st_size <= 32 * 1024
    assert report["image"] == str(out / "firmware.bin")
    assert 0 < report["load"] < 1
    sizes = subprocess.check_output([gcc.replace("-gcc", "-size"), "-A", out / "firmware.elf"], text=True)
    in_ram = re.findall(r"^\.(?:stack|data|bss) +(\d+)", sizes, re.MULTILINE)
    assert report["ram_bytes"] == sum(map(int, in_ram)) <= 8 * 1024
    subprocess.run([gcc.replace("-gcc", "-objcopy"), "-O", "binary", out / "firmware.elf", out / "peer"], check=True)
    assert (out / "peer").read_bytes() == (out / "firmware.bin").read_bytes()
    assert re.search(r"Flash: .* KiB.*\nRAM: .* KiB.*\nLoad: .*%", cli("build", paper_file, "--out", out).out)


def test_a_damaged_coefficient_fails_hil(paper, firmware, tmp_path):
    data = bytearray(firmware.image.read_bytes())
    secondary = paper.core.arrays["secondary"].tobytes()
    assert data.count(secondary) == 1
    data[data.index(secondary) + 9] ^= 1
    (tmp_path / "damaged.bin").write_bytes(data)
    good, bad = (run_hil(paper, "emulator", firmware=file) for file in (firmware, tmp_path / "damaged.bin"))
    assert good.passed and not good.mismatches
    assert not bad.passed and bad.mismatches


@pytest.mark.parametrize("arithmetic", ["fixed", "float32"])
def test_gcc_builds_firmware_with_the_same_outputs(paper, gcc, arithmetic):
    setup = paper.with_arithmetic(arithmetic)
    builds = [build(setup, compiler=compiler) for compiler in ("zig", "gcc")]
    assert builds[0].image.read_bytes() != builds[1].image.read_bytes()
    ours, theirs = (run_hil(setup, "emulator", firmware=firmware) for firmware in builds)
    assert ours.passed and theirs.passed
    assert np.array_equal(ours.signals.y, theirs.signals.y)


def test_gcc_has_no_warning_either(paper, gcc, tmp_path):
    board = load_board("nucleo-f429zi")
    for name, text in headers(paper).items():
        (tmp_path / name).write_text(text)
    folders = toolchain.source_folders(board)
    flags = [*toolchain.flags_for(board, "gcc").compile, *WARNINGS, "-DFXHEKM_PORT_BAUD=9600", "-fsyntax-only"]
    sources = filter(toolchain.is_compiled, toolchain.files_in(*folders))
    done = subprocess.run([gcc, *flags, *(f"-I{f}" for f in (tmp_path, *folders)), *sources], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize("compiler", ["zig", "gcc"])
def test_a_design_too_large_for_ram_is_refused_with_the_remedy(paper, gcc, compiler, monkeypatch):
    monkeypatch.setattr("fxhekm_codegen.kinds.c.headers", lambda setup: _with_ballast(headers(setup)))
    with pytest.raises(InputError, match=r"needs 20\d\.\d KiB of RAM, and the board has 192 KiB. Lower controller"):
        build(paper, compiler=compiler)


def _with_ballast(texts):
    """A design that large takes long to prepare, so enlarge the controller's memory in a small one."""
    config, count = re.subn(
        r"(#define FXHEKM_WORDS) (\w+)", r"\1(...) (51200 + \2(__VA_ARGS__))", texts["fxhekm_config.h"]
    )
    assert count == 1
    return texts | {"fxhekm_config.h": config}


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"sample_rate": 384000, "controller.taps": 200}, "misses its deadline.*would fit"),
        ({"controller.arithmetic": "float64"}, 'cannot run float64. Set controller.arithmetic to "fixed"'),
        ({"target.baud": 2_000_000}, "cannot make 2000000 baud: the nearest is 2045455"),
        ({"target.baud": 3_000_000}, "goes up to"),
        ({"target.board": "nucleo-f429"}, "Did you mean 'nucleo-f429zi'"),
    ],
)
def test_what_the_board_cannot_do_is_refused(paper, tmp_path, changes, complaint):
    with pytest.raises(InputError, match=complaint):
        build(paper.design.with_values(changes), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_missing_or_unknown_compiler_is_named(paper, monkeypatch):
    with pytest.raises(InputError, match="Did you mean 'gcc'"):
        build(paper, compiler="GCC")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(ToolchainError, match="arm-none-eabi-gcc is not on the PATH"):
        build(paper, compiler="gcc")
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: name != "ziglang" and find_spec(name))
    with pytest.raises(ToolchainError, match=r"fxhekm\[firmware\]"):
        build(paper)


def test_a_build_keeps_off_files_that_are_not_its_own(cli, paper_file, tmp_path):
    (tmp_path / "firmware.bin").write_text("mine")
    assert cli("build", paper_file, "--out", tmp_path).status == 2
    assert cli("build", paper_file, "--out", tmp_path / "firmware.bin").status == 2
    assert cli("build", paper_file, "--out", tmp_path / ("long" * 100)).status == 2
    assert (tmp_path / "firmware.bin").read_text() == "mine"
    assert cli("build", paper_file, "--out", tmp_path, "--force").status == 0


def test_builds_at_once_in_an_empty_cache_give_the_same_image(paper, firmware, tmp_path, monkeypatch):
    monkeypatch.setenv("FXHEKM_CACHE", str(tmp_path / "a cache, new"))
    with ThreadPoolExecutor(2) as pool:
        built = list(pool.map(build, [paper, fxhekm.prepare(paper.design)]))
    assert built[0] == built[1]
    assert built[0].image.read_bytes() == firmware.image.read_bytes()
    assert len(list((tmp_path / "a cache, new" / "firmware").iterdir())) == 2  # the core's objects, and the firmware


def test_a_failed_build_leaves_nothing_in_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FXHEKM_CACHE", str(tmp_path))
    with pytest.raises(ZeroDivisionError):
        cached([], lambda folder: (folder / "half").touch() or 1 / 0)
    assert not list((tmp_path / "firmware").iterdir())
    (tmp_path / "file").touch()
    monkeypatch.setenv("FXHEKM_CACHE", str(tmp_path / "file"))
    with pytest.raises(ToolchainError, match="Set FXHEKM_CACHE"):
        cached([], print)


def test_the_description_and_the_linker_script_agree():
    board = load_board("nucleo-f429zi")
    regions = re.findall(r"ORIGIN = (\w+), LENGTH = (\d+)K", (board.folder / "board.ld").read_text())
    assert [n for start, kib in regions for n in (int(start, 0), int(kib) << 10)] == [*dict(board.memory).values()]


def test_a_description_can_ask_for_a_checksum_and_a_uf2(firmware, tmp_path):
    assert image.crc32(b"123456789", 0x04C11DB7, 0xFFFFFFFF) == 0x0376E6E7  # the check value of CRC-32/MPEG-2
    elf = tmp_path / "firmware.elf"
    elf.write_bytes(firmware.elf.read_bytes())
    checksum = {"length": 252, "polynomial": 0x04C11DB7, "initial": 0xFFFFFFFF}
    image.write_images(elf, 0x08000000, {"checksum": checksum, "uf2_family": 0xE48BFF56})
    data = elf.with_suffix(".bin").read_bytes()
    assert image.crc32(data[:252] + data[252:256][::-1], 0x04C11DB7, 0xFFFFFFFF) == 0
    assert data[:256] in elf.read_bytes()
    blocks = list(struct.iter_unpack("<4s7I256s220xI", elf.with_suffix(".uf2").read_bytes()))
    assert b"".join(block[8] for block in blocks).rstrip(b"\xff") == data.rstrip(b"\xff")
    for n, block in enumerate(blocks):
        assert block[:8] == (b"UF2\n", 0x9E5D5157, 0x2000, 0x08000000 + 256 * n, 256, n, len(blocks), 0xE48BFF56)
        assert block[9] == 0x0AB16F30
