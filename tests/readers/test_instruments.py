"""Instruments' text: oscilloscopes, LabVIEW, Audacity, MATLAB's filter designer and Code Composer."""

import lvm_read
import numpy as np
import pytest
from scipy import signal

from readers import exports
from readers.exports import A, B, rows


@pytest.mark.parametrize("again", [False, True], ids=["as written", "saved again with decimal commas"])
@pytest.mark.parametrize("name", exports.SCOPES)
def test_oscilloscopes(name, again, save, read):
    text = exports.SCOPES[name]
    path = save(text.replace(",", ";").replace(".", ",") if again else text)
    for channel, expected in enumerate([A, B]):
        stored = read(path, channel=channel)
        assert stored.format == f"{name.split()[0]} oscilloscope CSV"
        assert (stored.sample_rate, stored.time_zero, stored.channels, stored.warnings) == (8000, 4, 2, ())
        np.testing.assert_array_equal(stored.samples, expected)


def test_faults_of_oscilloscopes(save, read, refusal):
    rigol, tektronix = exports.SCOPES["Rigol"], exports.SCOPES["Tektronix"]
    assert "missing before line 8" in refusal(save(rigol.replace(rows("{n},{a},{b},\n", 6, 5), "")))
    assert "line 4, column 2" in refusal(save(rigol.replace(str(A[1]), "?")))
    assert "spectrum" in refusal(save(tektronix.replace("Units,s", "Units,Hz")))
    assert "decibels" in refusal(save(tektronix.replace("Units,V", "Units,dB")))
    assert "24 of 1,000" in read(save(tektronix.replace("Length,24", "Length,1000")), channel="CH2").warnings[0]


def test_times_with_fewer_digits_than_their_step(save, read):
    stored = read(save("TIME,CH2\n" + "".join(f"{n / 1000 - 0.503:.2f},{np.sin(n):.2f}\n" for n in range(1000))))
    assert (stored.sample_rate, stored.time_zero) == (1000, 503)
    assert "too few digits" in stored.warnings[0]


@pytest.mark.parametrize("name", exports.LVM)
def test_labview(name, save, read):
    path = save(exports.LVM[name], "a.lvm")
    stored = read(path, channel="Right")
    assert (stored.sample_rate, stored.channel_names, stored.warnings) == (8000, ("Left", "Right"), ())
    np.testing.assert_array_equal(stored.samples, B)
    if name == "no times":
        np.testing.assert_array_equal(lvm_read.read_str(exports.LVM[name])[0]["data"][:, 1], B)


def test_labview_segments_that_do_not_follow_on_are_channels(save, read):
    path = save(exports.lvm([(0, 0, rows("\t{a}\t{b}\n")), (0, 9, rows("\t{b}\t{a}\n"))]), "a.lvm")
    assert read(path).channels == 4
    np.testing.assert_array_equal(read(path, channel=3).samples, A)


@pytest.mark.parametrize(("printed", "rate"), [("0.000977", 1024), ("0.000195", 5120), ("2.083333E-5", 48000)])
def test_a_rounded_interval_gives_the_true_rate(printed, rate, save, read):
    stored = read(save(exports.LVM["no times"].replace("0.000125", printed), "a.lvm"), channel=0)
    assert (stored.sample_rate, len(stored.warnings)) == (rate, "E" not in printed)


@pytest.mark.parametrize("name", exports.AUDACITY)
def test_audacity(name, save, read, refusal):
    for channel, expected in enumerate([A, B]):
        stored = read(save(exports.AUDACITY[name]), channel=channel)
        assert (stored.sample_rate, stored.channels, stored.warnings) == (8000, 2, ())
        np.testing.assert_array_equal(stored.samples, expected)
    assert "decibels" in refusal(save(exports.AUDACITY[name].replace("linear", "dB")))


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("base", ["Decimal", "Hexadecimal", "Binary"])
def test_filter_coefficients_in_every_base(base, fixed, save, read):
    stored = read(save(exports.fcf(base, fixed), "a.fcf"))
    expected = signal.sosfilt(exports.SECTIONS, signal.unit_impulse(len(stored.samples))) * np.prod(exports.SCALES)
    np.testing.assert_allclose(stored.samples, expected, atol=1e-14)
    assert len(stored.samples) > 50 and not stored.warnings


def test_filter_structures(save, read, refusal):
    head, stages = (
        "% Coefficient Format: Decimal\n",
        "Stage #1: dffir\nNumerator:\n1\n2\nStage #2: dffir\nNumerator:\n1\n-1\n",
    )
    assert list(read(save(head + "cascade\n" + stages)).samples) == [1, 1, -2]
    assert list(read(save(head + "分子:\n1\n2\n")).samples) == [1, 2]
    assert list(read(save("Numerator:\n0.5,0.25,0.125\n")).samples) == [0.5, 0.25, 0.125]
    assert "impz" in refusal(save(head + "parallel\n" + stages))
    assert "impz" in refusal(save(head + "Lattice:\n0.5\n0.2\nLadder:\n1\n2\n3\n"))
    assert "truncated" in refusal(save(head + "% IIR\nNumerator:\n1\n2\n"))
    assert "base 2" in refusal(save("% Coefficient Format: Binary\nNumerator:\n0101\n0011\n"))


@pytest.mark.parametrize("header", exports.DUMPS)
def test_code_composer(header, save, read):
    stored = read(save("\n".join([header, *exports.DUMPS[header], ""]), "a.dat"))
    assert list(stored.samples) == exports.WORDS
    assert not any("truncated" in warning for warning in stored.warnings)


@pytest.mark.parametrize(
    ("remark", "scale", "key"),
    [
        ("Delay: 2.5 ms", 1, "time_zero"),
        ("Start time,-0.004", 1, "time_zero"),
        ("# pre-trigger = 32 samples", 1, "time_zero"),
        ("2 channels, interleaved", 1, "column for each"),
        ("Units: dB\nMicrophone", 1, "decibels"),
        ("# radix = 16", 1e5, "decimal"),
        ("# taps in Q15", 1e5, "gain"),
    ],
)
def test_a_remark_that_is_not_used_is_reported(remark, scale, key, save, read):
    (warning,) = read(save(remark + "\n" + "".join(f"{value * scale:.6g}\n" for value in A))).warnings
    assert "was not used" in warning and key in warning


@pytest.mark.parametrize("remark", ["Start: 2020-01-02 10:00:00", "Start time: 10:45:47", "Delay = 0", "Channel 2"])
def test_a_remark_that_changes_nothing_is_not(remark, save, read):
    assert not read(save(remark + "\n" + rows("{a}\n"))).warnings


@pytest.mark.parametrize("row", ["{t},{a},{t},{b}\n", "{n},{a},{n},{b}\n", "{t},{a},{u},{b}\n", "{u},{n},{a},{b}\n"])
def test_a_second_axis_is_no_channel(row, save, read):
    stored = read(save(rows(row)), channel=1)
    assert stored.channels == 2
    np.testing.assert_array_equal(stored.samples, B)
