import importlib.util
import shutil
import subprocess

import pytest

import fxhekm
import fxhekm_codegen
from fxhekm.support.locations import EXAMPLES


@pytest.fixture(scope="session", autouse=True)
def _toolchain(require):
    for module in (*fxhekm_codegen.load_board("nucleo-f429zi").emulator_needs, "pyocd"):
        require(importlib.util.find_spec(module), module)


@pytest.fixture(autouse=True)
def _patience(monkeypatch):
    """Emulators reached by URL are taken for real boards, but may be slow on a busy machine."""
    monkeypatch.setattr("fxhekm_hil.wire.link.PATIENCE_S", 60.0)


@pytest.fixture(scope="session")
def gcc(require):
    return require(shutil.which("arm-none-eabi-gcc"), "arm-none-eabi-gcc")


@pytest.fixture(scope="session")
def paper_file():
    return EXAMPLES / "paper.toml"


@pytest.fixture(scope="session")
def paper(paper_file):
    return fxhekm.prepare(paper_file)


@pytest.fixture(scope="session")
def firmware(paper):
    return fxhekm_codegen.build(paper)


@pytest.fixture
def new_board():
    """new_board(image, wiring): an emulated board with this file in its flash, or with blank flash."""
    from fxhekm_hil.ports.emulators.stm32f429 import Nucleo

    return lambda image=None, wiring=None: Nucleo(image.read_bytes() if image else b"", wiring)


@pytest.fixture
def bare_program(gcc, tmp_path, new_board):
    """bare_program("C statements"): a board that runs just these from reset, with the port's register names."""
    board = fxhekm_codegen.load_board("nucleo-f429zi")

    def make(statements, definitions=""):
        source, elf, image = (tmp_path / f"program.{suffix}" for suffix in ("c", "elf", "bin"))
        source.write_text(
            f'#include "registers.h"\n{definitions}\n'
            f'void reset_handler(void) {{ {statements}; for (;;) __asm__("wfi"); }}\n'
            '__attribute__((section(".vectors"))) void *const vectors[16] = {(void *)0x20000600, reset_handler,\n'
            "#ifdef TICK\n[15] = TICK\n#endif\n};\n"
        )
        flags = [*board.compiler.gcc, "-O2", "-nostdlib", f"-I{board.folder}", "-T", board.folder / "board.ld"]
        subprocess.run([gcc, *flags, source, "-o", elf], check=True)
        subprocess.run([gcc.replace("-gcc", "-objcopy"), "-O", "binary", elf, image], check=True)
        return new_board(image)

    return make
