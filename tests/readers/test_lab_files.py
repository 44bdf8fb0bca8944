"""The binary and structured formats of the laboratory: TDMS, UFF, SOFA, ITA-Toolbox, Simulink and HDF5."""

import struct

import h5py
import nptdms
import numpy as np
import pytest
import scipy.io

from fxhekm.readers import Source, load_responses
from readers.exports import A, B, T


def test_tdms(tmp_path, read, refusal):
    path, timing = tmp_path / "a.tdms", {"wf_increment": 1 / 8000, "wf_start_offset": -0.0005}
    with nptdms.TdmsWriter(path) as writer:
        for part in (slice(10), slice(10, None)):
            channels = [("Run", "Left", A, timing), ("Log", "Time (ms)", 1000 * T, {}), ("Log", "Right", B, {})]
            channels.append(("Log", "Level", B, {"unit_string": "dB"}))
            writer.write_segment([nptdms.ChannelObject(g, name, x[part], known) for g, name, x, known in channels])
    for name, expected in (("Run/Left", A), ("right", B)):
        stored = read(path, channel=name)
        assert (stored.sample_rate, stored.time_zero, stored.channels, stored.warnings) == (8000, 4, 3, ())
        np.testing.assert_array_equal(stored.samples, expected)
    assert "decibels" in refusal(path, channel="Level")
    path.write_bytes(path.read_bytes()[:-9])
    assert "incomplete" in read(path, channel=0).warnings[-1]


def dataset_58(name, kind, values, start, step, form):
    """Written from the specification. `form` is "single", "double", or a byte order for 58b."""
    flat, double = np.asarray(values).view(float), form != "single"
    ordinate = (6 if double else 5) if np.iscomplexobj(values) else 4 if double else 2
    lines = [name, *["NONE"] * 4, f"{kind:5}{0:10}{0:5}{0:10} {'NONE':10}{1:10}{0:4} {'NONE':10}{1:10}{0:4}"]
    lines.append(f"{ordinate:10}{len(values):10}{1:10}{start:13.5E}{step:13.5E}{0:13.5E}")
    lines += [f"{axis:10}{0:5}{0:5}{0:5} {'NONE':20} {'NONE':20}" for axis in (17 if kind == 1 else 18, 0, 0, 0)]
    if form in "<>":
        data = struct.pack(f"{form}{len(flat)}d", *flat)
        first = f"    58b{' <>'.index(form):6}{2:6}{11:12}{len(data):12}{0:6}{0:6}{0:12}{0:12}"
        return "\r\n".join(["    -1", first, *lines, ""]).encode() + data + b"    -1\r\n"
    count, spec = (4, "20.12E") if double else (6, "13.5E")
    lines += ["".join(f"{value:{spec}}" for value in flat[k : k + count]) for k in range(0, len(flat), count)]
    return "".join(f"{line:80}\n" for line in ["    -1", "    58", *lines, "    -1"]).encode()


@pytest.mark.parametrize("form", ["single", "double", "<", ">"])
def test_universal_files(form, save, read, refusal):
    functions = [("Coherence", 6, np.ones(9), 0, 1), ("Mic", 1, A[:23], -5e-4, 1.25e-4)]
    functions.append(("FRF", 4, np.fft.rfft(B, 512), 0, 15.625))
    path = save(b"".join(dataset_58(*function, form) for function in functions), "a.uff")
    stored = read(path)
    assert (stored.sample_rate, stored.time_zero, stored.channel_names) == (8000, 4, ("Coherence", "Mic", "FRF"))
    np.testing.assert_array_equal(stored.samples, A[:23])
    np.testing.assert_allclose(read(path, channel="FRF").samples, B, atol=1e-5)
    assert "coherence" in refusal(path, channel=0)


@pytest.fixture
def sofa(tmp_path):
    def write(kind="FIR", **arrays):
        with h5py.File(tmp_path / "a.sofa", "w") as root:
            root.attrs.update(Conventions=np.bytes_("SOFA"), DataType=np.bytes_(kind))
            root["Data.SamplingRate"], root["SourcePosition"] = [8000.0], [[0, 0, 1], [270, 30, 1], [270, 30, 2]]
            root["SourcePosition"].attrs["Type"] = np.bytes_("spherical")
            root.update({name.replace("_", "."): array for name, array in arrays.items()})
        return tmp_path / "a.sofa"

    return write


def test_sofa_positions_receivers_and_delays(sofa, read, refusal, cli):
    responses = np.arange(1, 7).reshape(3, 2, 1) * A
    path = sofa(Data_IR=responses, Data_Delay=[[0, 0], [0, 2.25], [0, 0]])
    assert ["position" in doubt for doubt in read(path).warnings] == [True, False]
    for position, index in ((2, 2), ([-90, 30], 1), ([270, 30, 1.8], 2), ([20, 0], 0)):
        stored = read(path, position=position, channel=0)
        np.testing.assert_array_equal(stored.samples, responses[index, 0])
        assert len(stored.warnings) == (index == 0)
    shown = cli("inspect", path, "--position", "-90,30", "--channel", 1, "--json").json
    assert (shown["length"], shown["time_zero"], shown["sample_rate"]) == (26, -0.25, 8000)
    assert "positions 0 to 2" in refusal(path, position=3)
    assert "azimuth" in refusal(path, position="left")


def test_sofa_data_types(sofa, read):
    paths = A[:, None, None] * np.arange(1, 7).reshape(2, 3)
    for kind, axes in (("FIR-E", (1, 0, 2)), ("FIRE", (1, 2, 0))):
        source = Source(sofa(kind, Data_IR=[paths.transpose(axes)] * 3), position=0, channel="all")
        np.testing.assert_array_equal(load_responses({"s": source}, 8000)["s"], paths)
    spectrum = np.tile(np.fft.rfft(A, 512), (3, 1, 1))
    path = sofa("TF", Data_Real=spectrum.real, Data_Imag=spectrum.imag, N=np.arange(257) * 15.625)
    np.testing.assert_allclose(read(path).samples, A, atol=1e-9)
    path = sofa("SOS", Data_SOS=np.tile([1, 0, 0, 1, -0.5, 0, 0, 2, 0, 1, 0, 0], (3, 1, 1)))
    np.testing.assert_allclose(read(path).samples[:4], [0, 2, 1, 0.5])


@pytest.mark.parametrize("domain", ["time", "energy", "power"])
def test_ita_toolbox(domain, tmp_path, read):
    data = np.column_stack([A, B])
    if domain != "time":
        data = np.fft.rfft(data, axis=0)
    if domain == "power":
        data *= np.r_[1, np.full(11, 2**0.5), 0.5**0.5][:, None] / 24
    fields = {
        "domain": "time" if domain == "time" else "freq",
        "data": data,
        "samplingRate": 8000,
        "signalType": domain,
    }
    fields |= {"channelNames": np.array(["Primary", "Secondary"], object), "dateSaved": np.arange(6.0)}
    scipy.io.savemat(path := tmp_path / "a.ita", {"ITA_TOOLBOX_AUDIO_OBJECT": fields}, appendmat=False)
    for stored in (read(path, channel="Secondary"), read(path, variable="secondary")):
        assert (stored.format, stored.sample_rate, stored.warnings) == ("ITA-Toolbox", 8000, ())
        np.testing.assert_allclose(stored.samples, B, atol=1e-12)


def test_simulink(tmp_path, read, refusal):
    def log(time, *signals):
        fields = [("values", object), ("dimensions", object), ("label", object)]
        return {"time": time, "signals": np.array([(x, [1, 1], label) for label, x in signals], fields)}

    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"scope": log(T[:, None], ("in", np.column_stack([A, -A])), ("out", B[None, None]))})
    for channel, expected in ((1, -A), ("out", B)):
        stored = read(path, channel=channel)
        assert (stored.sample_rate, stored.time_zero, stored.channels, stored.warnings) == (8000, 4, 3, ())
        np.testing.assert_array_equal(stored.samples, expected)
    scipy.io.savemat(path, {"one": log([], ("", A[:, None])), "two": log(np.cumsum(B**2)[:, None], ("", B[:, None]))})
    assert "several signals: one, two." in refusal(path)
    assert read(path, variable="one").sample_rate is None
    assert "uneven" in refusal(path, variable="two")
    scipy.io.savemat(path, {"tout": T, "yout": A})
    assert read(path).sample_rate == 8000


@pytest.mark.parametrize(
    ("beside", "key"), [({"delay": 12}, "time_zero"), ({"zeit": T}, "sample_rate"), ({"scale": 0.5}, "gain")]
)
def test_a_neighbour_that_is_not_used_is_reported(beside, key, tmp_path, read):
    np.savez(tmp_path / "a.npz", h=A, **beside)
    (warning,) = read(tmp_path / "a.npz", variable="h").warnings
    assert f"'{next(iter(beside))}' was not used" in warning and key in warning


def test_decibels_and_attributes(tmp_path, read, refusal):
    np.savez(tmp_path / "a.npz", h_db=A)
    assert "decibels" in refusal(tmp_path / "a.npz")
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root.create_dataset("run/h", data=A).attrs.update(sample_rate=8000, operator="nobody")
    assert (read(tmp_path / "a.h5").format, read(tmp_path / "a.h5").sample_rate) == ("HDF5", 8000)
