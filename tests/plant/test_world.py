"""Recordings, matrices, temperature and ramps, as a design file gives them."""

import tomllib

import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter

import fxhekm
from fxhekm.control.controller import Ranges
from fxhekm.designs.writer import save_design
from fxhekm.plant.air import speed_of_sound, warmed
from fxhekm.plant.live_plant import Rig
from fxhekm.plant.scenario import load_scenario
from small_duct import PRIMARY, RATE, SECONDARY, rumble, small_duct

DUCT = {"length_m": 3.0, "reference_m": 0.3, "loudspeaker_m": 2.1, "error_m": 2.6}
WHITE = {"alpha": 2}


def paths(rows, columns, seed=0):
    """[row, column, tap]"""
    return np.random.default_rng(seed).normal(size=(rows, columns, 12)) * (np.arange(12) > 0)


def through(matrix, signals):
    return np.transpose([sum(lfilter(h, 1, x) for h, x in zip(row, signals.T, strict=True)) for row in matrix])


def rig_of(j, k, m, **changes):
    plant = {"primary": paths(m, j), "secondary": paths(m, k, 1), "feedback": paths(j, k, 2)}
    return small_duct(**{"plant": plant, "noise": {"reference": [WHITE] * j, "samples": 300}, **changes})


def recorded(x, d, **noise):
    return load_scenario(small_duct(plant__primary=None, noise={"reference": x, "error": d, **noise}))


def test_a_recording_at_the_error_microphone_takes_the_place_of_the_primary_path():
    x = rumble(2)
    d = lfilter(PRIMARY, 1, x)
    scenario = recorded([x], [d], peak=2 * np.abs(x).max())
    assert len(scenario.stages[0].primary) == 0
    np.testing.assert_array_equal(scenario.first.x, 2 * x)
    np.testing.assert_array_equal(scenario.first.d, 2 * d)


@pytest.mark.parametrize("trial", [0, 1, 2])
def test_recordings_stay_together_when_they_roll_and_repeat(trial):
    x = rumble(2.1)
    noise = recorded(x[400:], lfilter(PRIMARY, 1, x)[400:-7], seconds=7).trial(trial)
    unexplained = (noise.d - lfilter(PRIMARY, 1, noise.x))[len(PRIMARY) :]
    assert unexplained.std() < 0.01 * noise.d.std()  # a plain cut leaves five times as much
    assert np.array_equal(noise.x[:100], x[400:500]) == (trial == 0)


def test_with_no_reference_the_peak_is_the_error_recordings():
    design = small_duct(plant__primary=None, noise={"error": rumble(1), "peak": 3}, controller__structure="feedback")
    noise = load_scenario(design).first
    assert (noise.x.shape, np.abs(noise.d).max()) == ((RATE, 0), pytest.approx(3))


def test_only_the_reference_hears_its_own_noise():
    clean = load_scenario(small_duct()).first
    noisy = load_scenario(small_duct(noise__reference_std=0.03, noise__reference_disturbance=[0.04, -0.04])).first
    np.testing.assert_array_equal(noisy.d, clean.d)
    assert (noisy.x - clean.x).std() == pytest.approx(0.05, rel=0.02)


@pytest.mark.parametrize(("j", "k", "m"), [(1, 1, 2), (1, 2, 1), (2, 1, 1), (2, 3, 2), (4, 8, 8)])
def test_the_rig_is_the_matrices_that_the_design_names(j, k, m):
    scenario = load_scenario(rig_of(j, k, m))
    assert (scenario.references, scenario.loudspeakers, scenario.microphones) == (j, k, m)
    x, y = scenario.first.x.reshape(300, j), np.random.default_rng(3).normal(size=(300, k))
    assert np.linalg.matrix_rank(x) == j
    rig = Rig(scenario, Ranges(1, 1, 1))
    heard, errors = zip(*((rig.reference(), rig.error(frame)) for frame in y), strict=True)
    np.testing.assert_allclose(np.reshape(heard, (300, j)), x + through(paths(j, k, 2), y), atol=1e-12)
    expected = through(paths(m, j), x) - through(paths(m, k, 1), y)
    np.testing.assert_allclose(np.reshape(errors, (300, m)), expected, atol=1e-12)
    assert rig.e.shape == scenario.first.d.shape == ((300, m) if m > 1 else (300,))


@pytest.mark.parametrize(
    "secondary",
    [
        "all.npy",
        {"file": "all.wav", "channel": [[0, 1, 2], [3, 4, 5]]},
        [[{"file": f"from{k}.wav", "channel": "all"} for k in range(3)]],
        [[{"file": "all.wav", "channel": 3 * m + k} for k in range(3)] for m in range(2)],
    ],
)
def test_a_matrix_loads_from_multichannel_files_and_survives_being_saved_elsewhere(tmp_path, secondary):
    truth, d = paths(2, 3), np.column_stack([rumble(1, 1), rumble(1, 2)])
    truth[1, 2] = 0
    files = {"all": truth.reshape(6, -1).T, "d": d, "x": rumble(1)} | {f"from{k}": truth[:, k].T for k in range(3)}
    for name, samples in files.items():
        soundfile.write(tmp_path / f"{name}.wav", samples, RATE, "DOUBLE")
    np.save(tmp_path / "all.npy", truth)
    values = {"plant": {"secondary": secondary}, "noise": {"reference": ["x.wav"], "error": "d.wav"}}
    values["plant"]["variants"] = [{"name": "again", "secondary": secondary}]
    save_design(fxhekm.Design.from_values({"sample_rate": RATE, **values}, tmp_path), tmp_path / "out" / "moved.toml")
    assert tomllib.loads((tmp_path / "out" / "moved.toml").read_text())["noise"]["reference"] == ["../x.wav"]
    scenario = load_scenario(fxhekm.load_design(tmp_path / "out" / "moved.toml"))
    for stage in (scenario.stages[0], scenario.variants["again"]):
        np.testing.assert_array_equal(stage.secondary, truth.transpose(2, 0, 1))
    np.testing.assert_array_equal(scenario.first.d, d)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"plant__secondary": [[[1], [1]], [[1]]]}, "plant.secondary: row 2 has 1 column .* column 2"),
        ({"plant__primary": paths(3, 2)}, "plant.secondary has 2 rows, but plant.primary has 3 .* row 3 is missing"),
        ({"plant__feedback": paths(2, 3)}, "plant.feedback has 3 columns, .* 2 loudspeakers: column 3 is one too"),
        ({"noise__reference": WHITE}, "noise.reference has 1 source, but plant.primary has 2 references"),
        ({"plant__secondary": [[[1], [1]], [[1], "no.wav"]]}, r"plant.secondary \(row 2, column 2\): .*no.wav"),
        ({"plant__secondary": [["no.wav"] * 500] * 2}, "500 columns, one for each loudspeaker, and the limit is 8"),
        ({"plant__changes": [{"at_seconds": 0.01, "secondary": [1]}]}, r"changes\[0\].secondary has 1 row"),
        ({"plant__changes": [{"at_seconds": 0.01, "secondary_gain": [[1, 0]]}]}, "2 rows of 2"),
        ({"noise__error": [[1, 2], [3, 4]]}, "plant.primary and noise.error"),
        ({"noise__reference": None}, "noise.reference is missing"),
        ({"plant__secondary": {"file": "a.wav", "channel": 0.5}}, "plant.secondary.channel should be a whole"),
    ],
)
def test_sizes_that_disagree_are_refused_by_key_row_and_column(changes, words):
    with pytest.raises(fxhekm.InputError, match=words):
        load_scenario(rig_of(2, 2, 2, **changes))


@pytest.mark.parametrize("celsius", [-10, 35])
def test_a_warmed_path_is_the_same_echoes_at_another_speed(celsius):
    ratio, path = np.sqrt((273.15 + celsius) / 293.15), np.array(PRIMARY)
    found = warmed(path, 20, celsius)
    np.testing.assert_allclose(found, np.sinc(np.arange(len(found))[:, None] - np.arange(23) / ratio) @ path, atol=1e-4)
    assert speed_of_sound(0) == pytest.approx(331.3, abs=0.3)


def test_a_warming_duct_passes_through_the_duct_at_each_temperature():
    ramp = [{"at_seconds": 1, "ramp_seconds": 4, "temperature_c": 30}]
    scenario = load_scenario(small_duct(plant={"duct": DUCT, "changes": ramp}))
    for seconds, celsius in ((0.5, 20), (2.1, 22.75), (5.5, 30)):
        (stage,) = (stage for stage, span in scenario.spans if span.start <= seconds * RATE < span.stop)
        still = load_scenario(small_duct(plant={"duct": DUCT | {"temperature_c": celsius}})).stages[0]
        for name in ("primary", "secondary", "feedback"):
            np.testing.assert_allclose(getattr(stage, name)[:100], getattr(still, name)[:100], atol=2e-3)
    assert np.abs(scenario.stages[0].feedback[:100] - scenario.stages[-1].feedback[:100]).max() > 0.03


def test_a_gain_ramps_in_small_even_steps_and_the_next_change_builds_on_it():
    changes = [{"at_seconds": 1, "ramp_seconds": 2, "secondary_gain": 3}, {"at_seconds": 3, "secondary_gain": -1}]
    stages = load_scenario(small_duct(plant__changes=changes)).stages
    starts, gains = np.transpose([(stage.start / RATE, stage.secondary[5] / SECONDARY[5]) for stage in stages])
    np.testing.assert_allclose(gains[1:-1], starts[1:-1], atol=0.01)
    assert (gains[-2], gains[-1], starts[-1]) == (3, -3, 3)


def test_a_room_has_the_direct_sound_and_the_echoes_that_its_walls_give():
    """Sound takes 100 samples a metre, and the only near wall is the floor."""
    places = {"source_m": [[20, 20, 0.6]], "loudspeaker_m": [[21, 20, 1]], "error_m": [[20.5, 20, 0.6], [20, 20, 1.1]]}
    room = {"size_m": [40, 40, 40], "reflection": 0.5, **places}
    primary = load_scenario(small_duct(sample_rate=34300, plant={"room": room}, noise__seconds=0.1)).stages[0].primary
    expected = np.zeros_like(primary)
    expected[50], expected[130, 0], expected[170, 1] = 1 / 0.5, 0.5 / 1.3, 0.5 / 1.7
    np.testing.assert_allclose(primary[:400], expected[:400], atol=1e-9)


def test_a_place_outside_the_room_is_refused():
    room = {"size_m": [3, 3, 3], "source_m": [[1, 1, 1]], "loudspeaker_m": [[2, 2, 2]], "error_m": [[2, 2, 3.5]]}
    with pytest.raises(fxhekm.InputError, match=r"plant.room.error_m\[0\] is not inside"):
        small_duct(plant={"room": room})
