"""Small files of each kind that instruments write. Unless stated, 64 samples at 8 kHz that peak at 0.8 in sample 4."""

from pathlib import Path

import numpy as np
import pytest
from scipy import signal

CASES = Path(__file__).parent / "cases"
RESPONSE = np.loadtxt(CASES / "two_time_columns.csv", delimiter=",", skiprows=1)[:, 3]
IMPULSE = np.r_[1.0, np.zeros(199)]


@pytest.mark.parametrize(
    ("name", "options", "rate", "lead", "time_zero", "channels", "scale"),
    [
        ("two_time_columns.lvm", {"channel": 1}, 8000, 0, 0, 2, 1),
        ("two_time_columns.csv", {"channel": "Secondary"}, 8000, 0, 0, 2, 1),
        ("rigol_start.csv", {}, 8000, 32, 32, 1, 1),
        ("simulink_struct.mat", {}, 8000, 0, 0, 1, 1),
        ("simulink_struct.mat", {"variable": "simout.signals.values"}, 8000, 0, 0, 1, 1),
        ("audacity_stereo_alt.txt", {"channel": 0}, 8000, 0, None, 2, 1),
        ("one.sofa", {}, 48000, 20, 0, 1, 1),
        ("old_v73.mat", {}, None, 0, None, 1, 1),
        ("ccs_float.dat", {}, None, 0, None, 1, 1),
        ("ccs_hex.dat", {"gain": 2**-15}, None, 0, None, 1, 2**15),
        ("frf_hdr.csv", {}, 8000, 0, 0, 1, 1),
    ],
)
def test_the_response(name, options, rate, lead, time_zero, channels, scale, read):
    stored = read(CASES / name, **options)
    assert (stored.sample_rate, stored.time_zero, stored.channels, stored.warnings) == (rate, time_zero, channels, ())
    np.testing.assert_allclose(stored.samples / scale, np.pad(RESPONSE, (lead, 0)), atol=1e-4)


def test_filter_coefficients(read):
    assert list(read(CASES / "bin.fcf").samples * 256) == [-1, -4, 0, 26, 65, 85, 65, 26, 0, -4, -1]
    sections = [[1, 2, 1, 1, -0.672740911192, 0.144535199833], [1, 2, 1, 1, -0.897657940037, 0.527186904632]]
    for name, expected in (
        ("iir.fcf", signal.lfilter([0.2, 0.4, 0.2], [1, -0.4, 0.2], IMPULSE)),
        ("sos.fcf", 0.0185630106269 * signal.sosfilt(sections, IMPULSE)),
    ):
        samples = read(CASES / name).samples
        np.testing.assert_allclose(np.pad(samples, (0, 200 - len(samples))), expected, atol=1e-7)


def test_the_others(read, refusal):
    assert "decibels" in read(CASES / "audacity_db.txt").warnings[0]
    assert "MATLAB object (tf)" in (message := refusal(CASES / "tf_object.mat")) and "tfdata(G" in message
    assert read(CASES / "one.sofa").format == "SOFA"
    for name, length in (("tone.mp3", 4000), ("tone.w64", 4000), ("time58.uff", 6)):
        assert (len(read(CASES / name).samples), read(CASES / name).sample_rate) == (length, 8000)
    assert read(CASES / "time58.uff").peak_index == 1
