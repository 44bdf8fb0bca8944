"""Several channels from one file."""

import numpy as np
import pytest
import scipy.io
import soundfile

from fxhekm.readers import Source, load_recording, load_responses
from fxhekm.support.errors import InputError


@pytest.fixture
def paths(taps):
    """(taps, 2, 3), each with a delay and a gain of its own, and one silent."""
    delayed = [np.pad(taps, (20 + k, 10 - k)) * k / 8 for k in (1, 2, 3, 0, 5, 6)]
    return np.column_stack(delayed).reshape(-1, 2, 3)


@pytest.mark.parametrize("time_axis", [0, 1, 2])
@pytest.mark.parametrize("suffix", [".npy", ".mat"])
def test_a_matrix_of_paths_from_an_array(paths, time_axis, suffix, tmp_path):
    file, stored = tmp_path / f"s{suffix}", np.moveaxis(paths, 0, time_axis)
    np.save(file, stored) if suffix == ".npy" else scipy.io.savemat(file, {"S": stored})
    np.testing.assert_array_equal(load_responses({"s": Source(file, channel="all")}, 8000)["s"], paths)
    np.testing.assert_array_equal(load_responses({"s": Source(file, channel=4)}, 8000)["s"], paths[:, 1, 1])


def test_channels_are_laid_out_as_asked_and_placed_as_each_alone(paths, tmp_path):
    file = tmp_path / "s.wav"
    soundfile.write(file, paths.reshape(-1, 6), 16000, "DOUBLE")
    loaded = load_responses({"s": Source(file, channel=[[5, 0], [3, 2]]), "p": Source(file, channel="all")}, 8000)
    assert (loaded["s"].shape[1:], loaded["p"].shape[1:]) == ((2, 2), (6, 1))
    alone = load_responses({"s": Source(file, channel=2)}, 8000)["s"]
    np.testing.assert_array_equal(loaded["s"][: len(alone), 1, 1], alone)
    assert not loaded["s"][:, 1, 0].any()


def test_one_early_path_delays_every_matrix(paths, tmp_path):
    np.save(tmp_path / "s.npy", paths)
    loaded = load_responses({"s": Source(tmp_path / "s.npy", channel="all", time_zero=25), "p": paths}, 8000)
    np.testing.assert_array_equal(loaded["p"][4:], paths)
    np.testing.assert_array_equal(loaded["s"][:40], paths[21:61])


def test_a_total_loss_is_reported_as_100_percent(tmp_path, log):
    soundfile.write(tmp_path / "a.wav", np.sin(2.5 * np.arange(8000)) / 2, 8000)
    load_recording(Source(tmp_path / "a.wav"), 1000)
    assert "loses 100% of its energy" in log.text


def test_a_recording_by_the_names_of_its_columns(paths, save):
    signals = paths[:, 0]
    file = save("left,right,door\n" + "".join(",".join(map(str, row)) + "\n" for row in signals.tolist()))
    np.testing.assert_array_equal(load_recording(Source(file, channel="all"), 8000), signals)
    np.testing.assert_array_equal(load_recording(Source(file, channel=["door", 0]), 8000, 30), signals[:30, [2, 0]])
    np.testing.assert_array_equal(load_recording(Source(file, channel=["Right"]), 8000), signals[:, 1])
    with pytest.raises(InputError, match="Keep one"):
        load_recording(Source(file, channel="all", variable="door"), 8000)


@pytest.mark.parametrize("channel", [[], [[]], [[0, 1], [0]], 1.0, True, [None], {"a": 0}, "left", [0, 6]])
def test_a_bad_choice_is_refused(channel, paths, tmp_path):
    np.save(tmp_path / "s.npy", paths)
    with pytest.raises(InputError, match="channel"):
        load_responses({"s": Source(tmp_path / "s.npy", channel=channel)}, 8000)
