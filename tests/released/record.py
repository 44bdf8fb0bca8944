"""Keep what this version offers and stores, for later versions to be tested against.

Run `python -m released.record` in tests/, once for each release.
"""

import sys
from importlib.metadata import version
from pathlib import Path

import fxhekm
import fxhekm_hil
from fxhekm.support.files import MANIFEST
from hil.benches import BENCH, HOST, direct
from released.interface import facts


def record(folder):
    folder.mkdir()
    (folder / "interface.txt").write_text("".join(f"{fact}\n" for fact in sorted(facts())), encoding="utf-8")

    design = folder / "design.toml"
    fxhekm.tune(fxhekm.Design.from_values(BENCH).with_values({"noise.samples": 600})).save(design)
    (folder / MANIFEST).unlink()
    setup = fxhekm.prepare(design)
    fxhekm.simulate(setup).signals.save(folder / "signals.npz")
    fxhekm_hil.run_hil(setup, "host", record=folder / "exchange.jsonl")

    machine = HOST.machine(setup)
    device = direct(machine, setup)
    device.calibrate(setup.design.with_values({"controller.zeta": 0.25, "controller.initial_weights": "wiener"}))
    device.save()
    held = device.settings().hash
    (folder / f"calibration-{held}.bin").write_bytes(machine.flash.strip(b"\xff"))
    machine.close()


if __name__ == "__main__":
    destination = Path(__file__).with_name(version("fxhekm"))
    if destination.exists():
        sys.exit(f"{destination} is recorded already. Raise the version in pyproject.toml, and install again.")
    record(destination)
