"""Keep what this version offers and stores, for later versions to be tested against.

Run `python -m released.record` in tests/, once for each release.
"""

import sys
import tomllib
from pathlib import Path

import fxhekm
import fxhekm_hil
from fxhekm.support.files import MANIFEST
from hil.benches import BENCH, HOST, direct
from released.interface import ROOT, facts

# Beside the bench's own design, one for each of the core's other loops. Each changes these keys.
SHAPES = {
    "channels": {
        "plant.primary": [[[0, 0, 0, 0, 0, 0.5, 0.8, -0.3]], [[0, 0, 0, 0, 0, 0, 0.7, 0.2]]],
        "plant.secondary": [[[0, 0, -0.9, 0.4], [0, 0, 0, 0.3]], [[0, 0, 0, 0.2], [0, 0, 0.8, -0.2]]],
        "plant.feedback": None,
        "controller.tracking": True,
    },
    "hybrid": {"controller.structure": "hybrid", "controller.tracking": False},
    "decimated": {
        "controller.decimation": 2,
        "noise.reference": {"blade_hz": 110, "harmonics": 2, "broadband_db": -30},
    },
    "blocks": {"controller.block_update": True, "controller.whitening": [], "controller.tracking": False},
    "coarse": {"controller.coarse_step": True, "controller.tracking": False},
}


def record(folder):
    folder.mkdir()
    (folder / "interface.txt").write_text("".join(f"{fact}\n" for fact in sorted(facts())), encoding="utf-8")
    _record_design(folder, {})
    for name, changes in SHAPES.items():
        (folder / name).mkdir()
        _record_design(folder / name, changes)


def _record_design(folder, changes):
    design = folder / "design.toml"
    fxhekm.tune(fxhekm.Design.from_values(BENCH).with_values({"noise.samples": 600} | changes)).save(design)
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
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    destination = Path(__file__).with_name(project["version"])
    if destination.exists():
        sys.exit(f"{destination} is recorded already. Raise the version in pyproject.toml.")
    record(destination)
