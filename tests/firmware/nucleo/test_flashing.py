import errno
import logging
from types import SimpleNamespace

import pytest

from firmware.usb_bench import empty_bench
from fxhekm import DeviceError, InputError
from fxhekm_hil import connect, run_hil
from fxhekm_hil.flashing import flash, probes
from fxhekm_hil.ports.server import Server


@pytest.fixture(autouse=True)
def bench(monkeypatch, tmp_path):
    return empty_bench(monkeypatch, tmp_path)


@pytest.fixture
def probe(bench, new_board):
    """A blank board, with its probe and its serial port."""
    from firmware.modelled_probe import ModelledProbe, SerialSide

    probe = ModelledProbe(new_board())
    with Server(SerialSide(probe)) as server:
        bench.probes.append(probe)
        bench.ports.append(port(server.url, probe.unique_id))
        yield probe


def port(device, serial_number):
    return SimpleNamespace(device=device, serial_number=serial_number, vid=0x0483, pid=0x374B)


def mount(bench, label="NODE_F429ZI"):
    (bench.media / label).mkdir(parents=True)
    (bench.media / label / "MBED.HTM").touch()
    return bench.media / label


def test_pyocd_programs_the_modelled_flash_and_the_board_boots_from_it(cli, bench, probe, paper, paper_file, firmware):
    contents, image = probe.board.flash.contents, firmware.image.read_bytes()
    contents[:0x8000] = bytes(0x8000)  # must be erased first
    contents[0xC0000:0xC0004] = b"kept"
    bench.ports.insert(0, port("/a/port/of/another/board", "066FFF"))
    report = cli("flash", paper_file, "--json").json
    assert (report["method"], report["verified"], report["design_hash"]) == ("probe", True, paper.core.hash)
    assert contents[: len(image)] == image
    assert contents[0xC0000:0xC0004] == b"kept"
    assert probe.board.flash.operations > len(image) // 4
    with connect(paper, report["port"]) as device:
        assert run_hil(device).passed


def test_a_cell_that_does_not_take_its_value_fails_verification(probe, paper, monkeypatch):
    change = probe.board.flash.change
    monkeypatch.setattr(probe.board.flash, "change", lambda at, data: at == 4 or change(at, data))
    with pytest.raises(DeviceError, match=r"Verification failed: the flash at 0x08000004 holds 0xff"):
        flash(paper)


def test_another_chip_is_left_alone(probe, paper):
    probe.memory.private[0xE0042000] = 0x10006433
    with pytest.raises(DeviceError, match=r"id 0x433.*Nothing was written"):
        flash(paper)
    assert probe.board.flash.operations == 0


def test_no_probe(cli, paper_file):
    outcome = cli("flash", paper_file)
    assert outcome.status == 3
    assert "No debug probe was found. Plug in" in outcome.err


def test_several_probes_are_listed_and_one_can_be_chosen(bench, probe, paper):
    bench.probes.append(SimpleNamespace(unique_id="066EAA", description="Other"))
    with pytest.raises(DeviceError, match=r"Several debug probes.*0671FF.*066EAA.*--probe"):
        flash(paper)
    with pytest.raises(DeviceError, match=r"No probe's id contains '99'.*0671FF"):
        flash(paper, probe="99")
    assert flash(paper, probe="71ff", handshake=False).through == "0671FF"


def test_a_probe_that_pyocd_hides_for_lack_of_permission_is_explained(paper, monkeypatch):
    import usb.core
    from pyocd.probe.stlink.usb import STLinkUSBInterface

    def refuse():
        raise usb.core.USBError("Access denied (insufficient permissions)", errno=errno.EACCES)

    device = SimpleNamespace(idVendor=0x0483, idProduct=0x374B, get_active_configuration=refuse)
    monkeypatch.setattr("platform.system", lambda: "Linux")
    monkeypatch.setattr("pyocd.probe.common.should_show_libusb_device_error", lambda _: True)
    finder = "pyocd.probe.aggregator.DebugProbeAggregator.get_all_connected_probes"
    monkeypatch.setattr(finder, lambda unique_id=None: list(filter(STLinkUSBInterface._usb_match, [device])))
    with pytest.raises(DeviceError, match=r"Permission .* is denied.*udev"):
        flash(paper)


@pytest.mark.parametrize(
    ("number", "complaint"), [(errno.EPERM, "Permission"), (errno.EBUSY, "Another program"), (errno.EIO, "its power")]
)
def test_a_probe_that_will_not_open(probe, paper, monkeypatch, number, complaint):
    def refuse():
        raise OSError(number, "refused")

    monkeypatch.setattr(probe, "open", refuse)
    with pytest.raises(DeviceError, match=complaint):
        flash(paper)


def test_without_a_probe_the_drive_is_used_and_that_is_said(bench, paper, firmware, new_board, caplog):
    drive = mount(bench)
    mount(bench, "NODE_F401RE")
    with Server(new_board(firmware.image)) as server, caplog.at_level(logging.WARNING):
        bench.ports.append(port(server.url, "0671FF"))
        flashed = flash(paper)
    assert (drive / "firmware.bin").read_bytes() == firmware.image.read_bytes()
    assert (flashed.method, flashed.verified, flashed.info.built_hash) == ("drive", False, paper.core.hash)
    assert "Copying to the board's drive" in caplog.text


def test_a_board_that_still_runs_its_old_firmware_fails_the_handshake(bench, paper, firmware, new_board):
    mount(bench)
    with (
        Server(new_board(firmware.image)) as server,
        pytest.raises(DeviceError, match=f"design {paper.core.hash}, not"),
    ):
        flash(paper.with_arithmetic("float32"), drive="auto", port=server.url)


def test_trouble_with_the_drive(bench, paper, tmp_path):
    with pytest.raises(DeviceError, match="No drive"):
        flash(paper, drive="auto")
    with pytest.raises(DeviceError, match=r"holds no MBED\.HTM"):
        flash(paper, drive=tmp_path)
    drive = mount(bench)
    with pytest.raises(DeviceError, match=r"was copied, but the handshake failed\. Its serial port was not found"):
        flash(paper, drive=drive)
    (drive / "FAIL.TXT").write_text("The interface firmware FAILED to reset/halt the target MCU.")
    with pytest.raises(DeviceError, match="refused the image: The interface firmware FAILED"):
        flash(paper, drive=drive)
    mount(bench, "NOD_F439ZI")
    with pytest.raises(DeviceError, match="Several boards' drives"):
        flash(paper, drive="auto")


def test_bad_requests_are_refused_before_anything_is_erased(probe, paper, firmware, tmp_path):
    for arguments, complaint in [
        ({}, "Nothing to flash"),
        ({"image": firmware.image}, "Nothing to flash"),
        ({"design": paper, "image": firmware.elf}, "firmware.bin that"),
        ({"design": paper, "image": firmware.board.folder / "board.ld"}, "would not boot"),
        ({"design": paper, "image": tmp_path}, "Cannot read"),
        ({"design": paper, "image": tmp_path / "absent"}, "does not exist"),
        ({"design": paper, "probe": "1", "drive": "auto"}, "only one"),
        ({"design": paper, "board": "nucleo-f429zi"}, "names its own board"),
        ({"design": paper, "port": "emulator"}, "needs no flashing"),
    ]:
        with pytest.raises(InputError, match=complaint):
            flash(**arguments)
    assert probe.board.flash.operations == 0


@pytest.mark.parametrize(("version", "warned"), [("V2J35M26", True), ("V2J37M27", False), ("V3J7M3", False)])
def test_old_st_link_firmware_is_named_on_macos(monkeypatch, caplog, version, warned):
    from pyocd.probe.stlink_probe import StlinkProbe

    real = StlinkProbe(SimpleNamespace())
    real._link._version_str = version
    monkeypatch.setattr("sys.platform", "darwin")
    probes._warn_of_old_firmware(real)
    assert (f"firmware is {version}" in caplog.text) == warned
