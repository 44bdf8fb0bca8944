"""A device that follows its paths in service: proving it, watching it, and keeping what it learns."""

import numpy as np
import pytest

import fxhekm
import fxhekm_hil
from fxhekm.setups.deadline import load_of
from fxhekm_hil.device.wiring import PlantWiring
from hil.benches import HOST, SECONDARY, Target, direct, on_socket, power_db


def rewired(target, gain=-1):
    changes = [{"at_seconds": 0.4, "secondary_gain": gain}]
    return target.bench(controller__tracking=True, noise__samples=12000, plant__feedback=None, plant__changes=changes)


@pytest.mark.parametrize(
    ("target", "mode"),
    [(Target("emulator"), "live"), (HOST, "lockstep"), (Target("emulator", "pico"), "live")],
    indirect=["target"],
    ids=str,
)
def test_swapped_wires_are_learnt_bit_for_bit(target, mode):
    result = fxhekm_hil.run_hil(setup := rewired(target), target.port, mode)
    assert result.status.worst_cycles <= load_of(setup).cycles + target.description.conversion_cycles
    assert result.passed, result.failure
    assert (result.compared, result.largest_difference, result.status.relearnt) == (12000, 0, 1)
    assert power_db(result.signals.d[-2000:]) - power_db(result.signals.e[-2000:]) > 12


def test_the_learnt_path_is_read_out_and_saved(cli, design_file, tmp_path):
    setup, out = rewired(HOST), tmp_path / "held.npz"
    file, machine = design_file(setup), HOST.machine(setup, PlantWiring(setup))
    device = direct(machine, setup)
    device.start("live", 12000)
    while not (status := device.status()).tracking:
        assert status.mode == "live"
    with pytest.raises(fxhekm.DeviceError, match="still learning"):
        device.save()
    while device.status().mode == "live":
        machine.run(b"")
    with on_socket(machine) as url:
        got = cli("calibrate", "get", file, "--port", url, "--out", out, "--json").json
        assert ("secondary" in got["learnt"], got["differences"]) == (True, [])
        assert np.load(out)["secondary"] == pytest.approx(-np.array(SECONDARY), abs=0.05)
        assert cli("calibrate", "save", file, "--port", url, "--json").json["learnt"] == []
        flash = bytes(machine.flash)

    swapped = HOST.bench(plant__feedback=None, plant__secondary=[-tap for tap in SECONDARY])
    machine = HOST.machine(setup, wiring := PlantWiring(swapped))
    machine.write_flash(0, flash)
    machine.reset()
    device = direct(machine, setup)
    device.start("live", 2400)
    while (status := device.status()).mode == "live":
        machine.run(b"")
    assert (device.info.saved, status.trips, status.relearnt) == (True, 0, 0)
    assert power_db(wiring.rig.noise.d[1200:]) - power_db(wiring.rig.e[1200:]) > 10

    device.calibrate(setup)  # what it learnt before must not come back over new values
    assert device.learnt().hash == setup.core.hash
    machine.close()


def test_the_monitor_reports_a_dead_loudspeaker(cli, design_file):
    outcome = cli("monitor", design_file(rewired(HOST, gain=0)), "--port", "host", "--seconds", 12)
    assert (outcome.status, "SILENT: loudspeaker 1 DEAD" in outcome.out) == (1, True), outcome.out
