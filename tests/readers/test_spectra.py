"""Frequency responses with phase, against the response of the filter that they were computed from."""

import numpy as np
import pytest
from scipy import signal

from fxhekm.readers import Source, load_recording, load_responses
from fxhekm.support.errors import InputError

PATH = signal.lfilter(*signal.butter(2, (80, 1500), "bandpass", fs=8000), signal.unit_impulse(400, 24))
BINS, OCTAVES = np.arange(513) * 7.8125, np.geomspace(40, 3000, 300)
POLAR = "Frequency (Hz),Magnitude (dB),Phase (deg)\n", "{f:.4f},{db:.3f},{deg:.2f}\n"


def response(taps, frequencies):
    return signal.freqz(taps, worN=frequencies, fs=8000)[1]


def table(head, row, frequencies, taps=PATH, advance=0.0):
    values = response(taps, frequencies) * np.exp(2j * np.pi * frequencies * advance) + 1e-9
    unwrapped = np.degrees(np.unwrap(np.angle(values)))
    return head + "".join(
        row.format(f=f, khz=f / 1000, w=2 * np.pi * f, z=z, gain=abs(z), db=20 * np.log10(abs(z)), rad=np.angle(z),
                   deg=np.angle(z, True), total=total)
        for f, z, total in zip(frequencies, values, unwrapped, strict=True)
    )  # fmt: skip


def error_of(path, **options):
    loaded = load_responses({"s": Source(path, **options)}, 8000)["s"]
    band = np.arange(60, 2900.0)
    return np.max(np.abs(response(loaded, band) - response(PATH, band)))


@pytest.mark.parametrize(
    ("head", "row", "name"),
    [
        (*POLAR, "a.csv"),
        ("f [kHz];Gain;Phase [rad];Coherence\n", "{khz:.7f};{gain:.5f};{rad:.4f};0.99\n", "a.csv"),
        ("omega (rad/s)\tRe\tIm\n", "{w:.6f}\t{z.real:.5f}\t{z.imag:.5f}\n", "a.txt"),
        ("#, Frequency (Hz), Amplitude (Vpp), Gain (dB), Phase (°)\n", "1, {f}, 0.2, {db:.3f}, {total:.2f}\n", "a.csv"),
        ("* Measured by REW\n* Freq(Hz) SPL(dB) Phase(degrees)\n", "{f:.6f} {db:.3f} {deg:.4f}\n", "a.txt"),
        ("* Freq(Hz) SPL(dB) Phase(degrees)\n", "{f:.6f}, {db:.3f}, {deg:.4f}\n", "a.txt"),
        ("", "{f:.3f}\t{db:.3f}\t{deg:.2f}\n", "a.frd"),
        ("Phase (deg),Level (dB),Frequency\n", "{deg:.2f},{db:.3f},{f}\n", "a.csv"),
    ],
)
def test_layouts(head, row, name, save, read):
    path = save(table(head.replace("#,", "No,"), row, BINS), name)
    assert error_of(path) < 2e-3
    assert (read(path).sample_rate, read(path).peak_index, read(path).warnings) == (8000, np.argmax(PATH), ())


@pytest.mark.parametrize("frequencies", [OCTAVES, np.arange(50, 3000, 6.25), np.arange(1, 801) * 4.0])
def test_a_band_is_matched_and_the_rest_is_said_to_be_assumed(frequencies, save, read):
    path = save(table(*POLAR, frequencies))
    assert error_of(path) < 0.01
    (warning,) = read(path).warnings
    assert "assumed to fade" in warning and "fits its points to 0." in warning


def test_a_whole_fft_and_a_complex_array(save, read, tmp_path):
    np.savez(tmp_path / "a.npz", H=response(PATH, BINS), f=BINS)
    for path in (save(table(*POLAR, np.arange(1024) * 7.8125)), tmp_path / "a.npz"):
        assert error_of(path) < 2e-3 and read(path).sample_rate == 8000


@pytest.mark.parametrize("delay", [100, 150, 170, 260])
@pytest.mark.parametrize("frequencies", [np.arange(81) * 50.0, np.geomspace(40, 3000, 40)])
def test_points_too_far_apart_for_the_delay(frequencies, delay, save, read):
    stored = read(save(table(*POLAR, frequencies, np.pad(PATH[24:], (delay, 0)))))
    assert any("too far apart" in warning for warning in stored.warnings)


def test_a_phase_with_its_delay_taken_off(save, read):
    stored = read(save(table(*POLAR, OCTAVES, advance=0.0035)))
    assert stored.peak_index < stored.time_zero
    assert any("before t = 0" in warning for warning in stored.warnings)


def test_channels_and_refusals(save, read, refusal):
    path = save(table("Hz,Left dB,Left deg,Right dB,Right deg\n", "{f},{db},0.5,{db},{deg}\n", BINS))
    assert error_of(path, channel="Right dB") < 1e-4
    with pytest.raises(InputError, match="not a recording"):
        load_recording(Source(path, channel=1), 8000)
    assert "no phase" in refusal(save(table(POLAR[0], "{f},{db},0.0\n", BINS)))
    assert "phase" in refusal(save(table("", "{f} {db}\n", OCTAVES), "a.frd"))
    assert "phase" in refusal(save(table("Hz,On axis,30°\n", "{f},{db},{db}\n", BINS)))
    assert "impedance" in refusal(save(table("Freq(Hz) Z(Ohms) Phase(degrees)\n", "{f} {gain} {deg}\n", BINS)))
    assert "not in Hz" in refusal(save(table("Normalized frequency,dB,deg\n", "{khz},{db},{deg}\n", BINS)))
