"""Audio, NumPy and MATLAB."""

import io
import pickle
import struct
import wave
import zipfile
import zlib
from contextlib import suppress

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile
from scipy import signal

from fxhekm.support import limits
from fxhekm.support.errors import InputError


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_integer_wav_from_the_standard_library(width, tmp_path, read):
    full = 2 ** (8 * width - 1)
    frames = [(0, -full), (1, full // 2), (2, -1)]
    with wave.open(str(tmp_path / "a.wav"), "wb") as out:
        out.setparams((2, width, 11025, 0, "NONE", ""))
        offset = 128 if width == 1 else 0
        out.writeframes(b"".join((v + offset).to_bytes(width, "little", signed=width > 1) for f in frames for v in f))
    stored = read(tmp_path / "a.wav", channel=1)
    assert (stored.samples.tolist(), stored.sample_rate, stored.warnings) == ([-1, 0.5, -1 / full], 11025, ())


AUDIO = [("WAV", "FLOAT"), ("WAV", "DOUBLE"), ("WAVEX", "PCM_24"), ("RF64", "PCM_16"), ("AIFF", "PCM_16")]


@pytest.mark.parametrize(
    ("kind", "subtype"), [*AUDIO, *((kind, "PCM_16") for kind in ("FLAC", "W64", "AU")), ("OGG", "VORBIS")]
)
def test_audio_whole_and_truncated(kind, subtype, tmp_path, read, refusal):
    tone = 0.5 * np.sin(np.arange(40000) * 0.1)
    path = tmp_path / "misnamed.dat"
    soundfile.write(path, np.column_stack([tone, -tone]), 16000, subtype, format=kind)
    assert "2 channels" in read(path).warnings[0]
    np.testing.assert_allclose(read(path, channel=1).samples, -tone, atol=0.06 if kind == "OGG" else 1e-4)
    assert "channels 0 to 1" in refusal(path, channel=-1)
    whole = path.read_bytes()
    for kept in (len(whole) - 10, len(whole) * 3 // 4, 30):
        path.write_bytes(whole[:kept])
        assert "truncated" in refusal(path)


def test_nan_in_audio_is_refused_by_its_place(tmp_path, refusal):
    soundfile.write(tmp_path / "a.wav", [0.5, 0.25, np.nan], 8000, "FLOAT")
    assert "sample 2 (counting from 0) is NaN" in refusal(tmp_path / "a.wav")


def save_v73(path, variables):
    """As MATLAB does: a text header in a user block, arrays transposed, structs as groups."""

    def put(group, items):
        for name, value in items.items():
            if isinstance(value, dict):
                put(group.create_group(name), value)
                group[name].attrs["MATLAB_class"] = np.bytes_("struct")
            else:
                text = isinstance(value, str)
                group[name] = np.atleast_2d(np.array([*map(ord, value)], "u2") if text else value).T
                group[name].attrs["MATLAB_class"] = np.bytes_("char" if text else "double")

    with h5py.File(path, "w", userblock_size=512) as root:
        put(root, variables)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_npz(path, variables):
    flat = {f"{k}.{f}": x for k, v in variables.items() if isinstance(v, dict) for f, x in v.items()}
    with path.open("wb") as stream:
        np.savez_compressed(stream, **flat, **{k: v for k, v in variables.items() if not isinstance(v, dict)})


WRITERS = {"v7": lambda p, v: scipy.io.savemat(p, v, do_compression=True), "v7.3": save_v73, "npz": save_npz}


@pytest.fixture(params=WRITERS)
def store(request, tmp_path):
    def write(**variables):
        path = tmp_path / ("paths.npz" if request.param == "npz" else "paths.mat")
        WRITERS[request.param](path, variables)
        return path

    return write


def test_rows_columns_and_a_stored_rate(store, taps, read):
    for shaped in (taps, taps[:, None]):
        stored = read(store(h=shaped, Fs=16000, order=40, remark="measured on the rig"))
        assert stored.sample_rate == 16000
        np.testing.assert_array_equal(stored.samples, taps)
    assert read(store(h=taps, Ts=1 / 44100)).sample_rate == 44100
    assert read(store(h=taps, t=np.arange(40) / 48000)).sample_rate == 48000
    assert read(store(h=np.column_stack([taps, np.arange(40) / 8000]))).sample_rate == 8000


def test_matrices(store, taps, read):
    matrix = np.column_stack([taps, 2 * taps, 3 * taps])
    np.testing.assert_array_equal(read(store(H=matrix), channel=2).samples, 3 * taps)
    np.testing.assert_array_equal(read(store(H=matrix.T), channel=2).samples, 3 * taps)
    np.testing.assert_array_equal(read(store(H=matrix[:3]), channel=1).samples, 2 * taps[:3])
    assert "3 channels" in read(store(H=matrix)).warnings[0]


def test_several_candidates_are_listed(store, taps, read, refusal):
    path = store(p={"h": taps, "fs": 8000}, s={"h": -taps, "fs": 16000})
    assert all(word in refusal(path) for word in ("p.h", "s.h", "`variable`"))
    assert "p.h" in refusal(path, variable="q")
    stored = read(path, variable="s.h")
    assert stored.sample_rate == 16000
    np.testing.assert_array_equal(stored.samples, -taps)


def test_pole_zero_models(store, read, refusal):
    b, a = signal.cheby1(6, 1, 0.1)
    path = store(S_z=b, S_p=a, bad=[1, -2.5, 1], edge=[1, -1], late=[0, 1])
    samples = read(path, numerator="S_z", denominator="S_p").samples
    np.testing.assert_allclose(signal.freqz(samples)[1], signal.freqz(b, a)[1], atol=1e-5)
    assert "unstable: it has a pole of radius 2" in refusal(path, numerator="S_z", denominator="bad")
    assert "unstable" in refusal(path, numerator="S_z", denominator="edge")
    assert "starts with 0" in refusal(path, numerator="S_z", denominator="late")
    assert "needs a `numerator`" in refusal(path, denominator="S_p")
    sections = read(store(SOS=signal.tf2sos(b, a), G=[2.0, 1.0, 1.5])).samples
    np.testing.assert_allclose(sections[:200], 3 * samples[:200], atol=1e-8)


def test_half_of_a_model_is_never_taken_silently(store, read, refusal):
    assert "denominator" in read(store(S_z=[1, 0.5], S_p=[1, -0.5]), variable="S_z").warnings[0]
    assert "several arrays" in refusal(store(b=2.0, a=[1, -0.5]))
    assert "zp2tf" in refusal(store(z=[0.5, 0.1], p=[0.8, 0.3], k=2), numerator="z", denominator="p")


def test_what_may_be_a_rate_or_a_start_is_pointed_out(store, taps, read):
    assert read(store(h=taps, fs_kHz=8)).sample_rate == 8000
    assert "`sample_rate`" in read(store(h=taps, T=1 / 8000)).warnings[0]
    assert "`time_zero`" in read(store(h=taps, t0=-0.001)).warnings[0]


def test_arrays_that_are_no_response(store, taps, refusal):
    assert "spectrum" in refusal(store(H=np.fft.fft(taps)))
    assert "spectrum" in refusal(store(f=np.arange(40.0), mag=np.abs(taps)))
    assert "spectrum" in refusal(store(H=np.column_stack([np.geomspace(20, 2e4, 40), 70 + taps])))
    assert "uneven" in refusal(store(H=np.column_stack([np.delete(np.arange(41), 9) / 8000, taps])))
    assert "index 3" in refusal(store(h=np.where(np.arange(40) == 3, np.nan, taps)))
    assert "zero" in refusal(store(h=0 * taps))
    assert "4 dimensions" in refusal(store(h=np.ones((9, 2, 2, 2))))
    assert "several sample rates" in refusal(store(h=taps, fs=8000, rate=16000))


def test_truncated_containers(store, taps, refusal):
    path = store(h=taps)
    whole = path.read_bytes()
    for kept in (len(whole) - 8, len(whole) // 2):
        path.write_bytes(whole[:kept])
        assert "truncated" in refusal(path)


def test_mat_v4_and_cells(tmp_path, taps, read):
    scipy.io.savemat(tmp_path / "old.mat", {"h": taps}, format="4")
    np.testing.assert_array_equal(read(tmp_path / "old.mat").samples, taps)
    scipy.io.savemat(tmp_path / "cell.mat", {"c": np.array([taps, -taps[:9]], dtype=object)})
    np.testing.assert_array_equal(read(tmp_path / "cell.mat", variable="c{2}").samples, -taps[:9])


def test_npy(tmp_path, taps, read, refusal):
    path = tmp_path / "t.npy"
    np.save(path, np.asfortranarray(np.column_stack([taps, -taps]).astype(">f8")))
    np.testing.assert_array_equal(read(path, channel=1).samples, -taps)
    path.write_bytes(path.read_bytes()[:-1])
    assert "truncated" in refusal(path)
    np.save(path, np.rec.fromarrays([np.arange(40) / 8000, taps], names="t,h"))
    assert read(path).sample_rate == 8000


def test_pickles_are_never_loaded(tmp_path, taps, refusal, monkeypatch):
    objects = np.array([{"h": taps}], dtype=object)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", h=objects)
    monkeypatch.setattr(pickle, "load", lambda *_, **__: pytest.fail("unpickled"))
    assert "pickle" in refusal(tmp_path / "a.npy")
    assert "pickle" in refusal(tmp_path / "a.npz")


def test_headers_that_promise_too_much(tmp_path, save, refusal):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": (10**11,)})
    assert "limit" in refusal(save(stream.getvalue(), "a.npy"))
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("h.npy", stream.getvalue())
    assert "limit" in refusal(tmp_path / "a.npz")

    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + bytes(1000))
    element = struct.pack("<II", 15, len(packed)) + packed
    assert "limit" in refusal(save(b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + element, "a.mat"))
    with h5py.File(tmp_path / "b.mat", "w") as root:
        root.create_dataset("h", (10**11,), "f8", chunks=(1024,), compression="gzip")
    assert "limit" in refusal(tmp_path / "b.mat")

    soundfile.write(tmp_path / "a.flac", np.zeros(100), 8000)
    flac = bytearray((tmp_path / "a.flac").read_bytes())
    flac[22:26] = b"\xff" * 4  # the low bits of STREAMINFO's sample count
    assert "limit" in refusal(save(bytes(flac), "a.flac"))


@pytest.mark.parametrize(("name", "limit"), [("a.wav", limits.MAX_FILE_BYTES), ("a.csv", limits.MAX_TEXT_BYTES)])
def test_a_file_beyond_the_limit(name, limit, save, refusal):
    path = save("0.5\n" * 100, name)
    with path.open("r+b") as stream:
        stream.truncate(limit + 1)  # sparse
    assert "limit" in refusal(path)


def test_damaged_bytes_give_a_message_or_a_signal(store, taps, read):
    path = store(s={"h": taps, "fs": 8000})
    whole, random, refused = path.read_bytes(), np.random.default_rng(0), 25
    for _ in range(refused):
        damaged = bytearray(whole)
        damaged[random.integers(len(whole))] ^= 0xFF
        path.write_bytes(damaged)
        with suppress(InputError):
            assert np.all(np.isfinite(read(path).samples))
            refused -= 1
    assert refused


def test_other_files_are_named_for_what_they_are(tmp_path, save, refusal):
    assert "does not exist" in refusal(tmp_path / "absent.wav")
    assert "folder" in refusal(tmp_path)
    assert ".xls" in refusal(save(b"\xd0\xcf\x11\xe0" + bytes(100), "a.xls"))
    assert "git lfs pull" in refusal(save("version https://git-lfs.github.com/spec/v1\nsize 12\n", "a.wav"))
    assert "web page" in refusal(save("<html>404</html>", "a.wav"))
    assert "misnamed" in refusal(save("404: Not Found", "a.wav"))
    for content, name, words in [
        (b"\0\0\0 ftypM4A " + bytes(99), "a.m4a", "ffmpeg"),
        (b"\x0f\x0f:WFM#003" + bytes(99), "a.wfm", "Tektronix"),
        (b"AG10\x10\x20\0\0" + bytes(99), "a.bin", "Keysight"),
        (bytes(range(1, 200)), "a.raw", "raw samples"),
        (b"TDSh" + bytes(99), "a.tdms_index", ".tdms file beside"),
        (b"20 6.5 10\n40 7 20\n", "a.zma", "impedance"),
        (b"radix=2;\ncoefdata=\n101,\n011;\n", "a.coe", "decimal"),
        (b"format = 1\n[plant]\nprimary = [1, 2]\n", "a.txt", "fxhekm simulate"),
    ]:
        message = refusal(save(content, name))
        assert words in message and "damaged" not in message


@pytest.mark.parametrize("kind", sorted(set(soundfile.available_formats()) - {"RAW", "SD2", "MAT4", "MAT5"}))
def test_every_format_of_libsndfile(kind, tmp_path, read):
    path = tmp_path / "sound"
    soundfile.write(path, 0.5 * np.sin(np.arange(4000) * 0.1), 8000, format=kind)
    stored, (expected, rate) = read(path), soundfile.read(path)
    np.testing.assert_allclose(stored.samples, expected, atol=1e-6)
    assert stored.sample_rate == rate
