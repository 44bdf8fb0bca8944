"""Live mode on a rig whose paths are known: alignment, dropouts, and every way of falling silent."""

import signal
import subprocess
import sys

import pytest

import fxhekm_hil
from fxhekm import DeviceError
from hil.audio.designs import LIMIT, known
from hil.audio.studio import PORT, studio

pytestmark = pytest.mark.usefixtures("jack")


def test_it_starts_quietly_and_follows_the_round_trip_either_way():
    with studio(8000, "fan", 18) as rig, fxhekm_hil.connect(known(), PORT) as device:
        device.start("live")
        assert next(filter(None, rig()["peaks"])) == 1 / 128
        assert device.port_summary()["audio"]["round_trip_ms"] == pytest.approx(19.1, abs=0.2)
        rig.until_cancelled(device)
        before, samples = device.port_summary()["audio"], device.status().samples

        rig(stall=True)  # a dropout that shifts nothing
        rig.until(device, lambda: device.port_summary()["audio"]["dropouts"] > before["dropouts"])
        rig(delay_ms=12)  # and a shift that no dropout tells of
        rig.until(device, lambda: device.port_summary()["audio"]["realignments"])
        rig.until_cancelled(device)
        after = device.port_summary()["audio"]
        assert (after["round_trip_ms"], after["realignments"]) == (pytest.approx(13.1, abs=0.2), 1)
        assert device.setup.core.hash == known().core.hash  # a card that is early is held back
        assert device.status().samples > samples + 8000
        assert rig.loudest <= LIMIT


def test_one_request_fetches_many_blocks_so_that_a_watch_keeps_up():
    with studio(8000, "fan", 15) as rig, fxhekm_hil.connect(known(), PORT) as device:
        device.start("probe", capture=8000)
        rig.until(device, lambda: device.status().samples > 2000)
        assert len(device.fetch()[0]) > 2000


def test_a_rig_that_is_not_as_measured(caplog):
    with studio(8000, "fan", 140) as rig, fxhekm_hil.connect(known(), PORT) as device:
        with pytest.raises(DeviceError, match="125 ms longer"):
            device.start("live")
        rig(delay_ms=15, gain=-4)
        device.start("live", 8)
        assert "heard inverted, and 12 dB louder" in caplog.text
        rig(gain=0)
        with pytest.raises(DeviceError, match="does not hear the loudspeaker"):
            device.start("live")
        assert rig.listen(0.2) <= LIMIT
        assert rig.listen(0.2) == 0


def test_a_microphone_that_vanishes_ends_the_run():
    with studio(8000, "fan", 15) as rig, fxhekm_hil.connect(known(), PORT) as device:
        device.start("live")
        rig.until_cancelled(device)
        rig(microphone=0)
        assert rig.listen(0.8) > 0
        assert rig.listen(0.2) == 0
        with pytest.raises(DeviceError, match="exact zeros"):
            device.status()


@pytest.mark.parametrize("ending", ["ctrl-c", "the server dies"])
def test_the_command_ends_cleanly(design_file, ending):
    command = [sys.executable, "-m", "fxhekm_cli", "monitor", design_file(known()), "--port", PORT]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    pipes["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job inherits "ignore"
    with studio(8000, "fan", 15, here=False) as rig, subprocess.Popen(command, **pipes) as watcher:
        try:
            while rig()["reduction_db"] < 10:
                assert watcher.poll() is None, watcher.stderr.read()
                rig.listen(0.2)
            if ending == "ctrl-c":
                watcher.send_signal(signal.SIGINT)
            else:
                rig.server.terminate()
            _, complaints = watcher.communicate(timeout=60)
        finally:
            watcher.kill()
        assert "Traceback" not in complaints
        if ending == "ctrl-c":
            assert watcher.returncode == 0, complaints
            rig.listen(0.1)
            assert rig.listen(0.2) == 0
        else:
            assert watcher.returncode == 3, complaints
            assert "Check its cable and its sound server" in " ".join(complaints.split())
