"""The tracker, on small rigs that change under it."""

import numpy as np
import pytest
from scipy.signal import welch

import fxhekm
from control.rigs import one_microphone, several
from fxhekm.control.tracking_plan import Phase
from fxhekm.control.tracking_watch import slope_of, stretched
from fxhekm.dsp.channels import summed
from fxhekm.dsp.filters import fir
from fxhekm.plant.air import warmed
from fxhekm.runs.trial import run_trials
from fxhekm.support.locations import EXAMPLES
from small_duct import RATE, rumble

PRIMARY = np.r_[np.zeros(14), 0.3, 0.8, 1.0, 0.4, -0.2, -0.3, 0.1]
SECONDARY = np.r_[0, 0, 1.0, 0.5, -0.2, 0.1, np.zeros(6)]
ANOTHER = np.r_[np.zeros(5), -0.8, -0.5, 0.1, 0.2, -0.1, 0, 0]
CHANGE = 3  # seconds


def rig(seconds, *changes, **keys):
    """The changes come at `CHANGE` unless they say otherwise. Keys have two underscores for each dot."""
    plant = {"primary": PRIMARY, "secondary": SECONDARY, "changes": [{"at_seconds": CHANGE, **c} for c in changes]}
    noise = {"reference": rumble(seconds), "sensor_std": 0.001}
    values = {"sample_rate": RATE, "plant": plant, "noise": noise, "controller": {"taps": 48, "tracking": True}}
    return fxhekm.Design.from_values(values).with_values({key.replace("__", "."): v for key, v in keys.items()})


def run(design, arithmetic="fixed"):
    setup = fxhekm.prepare(design).with_arithmetic(arithmetic)
    return next(run_trials(setup, [setup.scenario.first]))


def seconds_db(trial):
    """What is left of the noise in each second."""
    s, rate = trial.signals, round(trial.signals.sample_rate)
    left, noise = (summed((signal - trial.v) ** 2).reshape(-1, rate).sum(axis=1) for signal in (s.e, s.d))
    return 10 * np.log10((left + 1e-30) / (noise + 1e-30))


def error_db(estimate, path):
    """Where the noise is."""
    x = rumble(1) if path.ndim == 1 else np.column_stack([rumble(1, seed) for seed in range(path.shape[2])])
    return 20 * np.log10(np.linalg.norm(fir(estimate - path, x)) / np.linalg.norm(fir(path, x)) + 1e-15)


@pytest.mark.parametrize("arithmetic", ["fixed", "float32", "float64"])
def test_it_learns_a_new_path_and_carries_on(arithmetic):
    trial = run(rig(7, {"secondary": ANOTHER}), arithmetic)
    assert (trial.tracker.learnt, trial.tracker.phase) == (1, Phase.WATCHING)
    assert error_db(trial.estimate, ANOTHER) < -20
    assert seconds_db(trial).max() < 3 and seconds_db(trial)[-1] < -25
    assert seconds_db(run(rig(7, {"secondary": ANOTHER}, controller__tracking=False)))[-1] > -3


def test_the_specification_takes_the_course_of_the_core():
    core, specified = (run(rig(5, {"secondary_gain": -1}), arithmetic) for arithmetic in ("float32", "float64"))
    first = CHANGE * RATE
    assert np.abs(core.signals.y - specified.signals.y)[:first].max() < 1e-3 * np.abs(core.signals.y).max()
    for phase in (Phase.LISTENING, Phase.LEARNING, Phase.INSTALLING):
        assert abs(np.argmax(core.tracking == phase) - np.argmax(specified.tracking == phase)) < 0.05 * RATE
    assert error_db(core.estimate, specified.estimate) < -20


@pytest.mark.parametrize("gain", [-8, -0.3])
def test_the_probe_stays_under_the_noise_whatever_the_new_gain(gain):
    trial = run(rig(8, {"secondary_gain": gain}))
    probing = trial.tracking == Phase.LEARNING
    noise, heard = trial.signals.d[probing], (trial.signals.d - trial.signals.e)[probing]
    assert 0 < probing.sum() < 2 * RATE and heard.std() < 0.7 * noise.std()
    probe, mask = (welch(signal, nperseg=16)[1] for signal in (heard, noise))
    assert np.all(probe < mask + 0.05 * mask.max())
    assert error_db(trial.estimate, gain * SECONDARY) < -15 and seconds_db(trial)[-1] < -15


def test_the_probe_keeps_the_limit():
    trial = run(rig(6, {"secondary_gain": -1}, controller__output_limit=0.1))
    assert 0.05 < np.abs(trial.signals.y[trial.tracking == Phase.LEARNING]).max() <= 0.1


def test_the_probe_is_silent_while_the_noise_is_and_then_goes_on():
    start = np.argmax(run(rig(5, {"secondary_gain": -1})).tracking == Phase.LEARNING) + RATE // 10
    x, pause = rumble(9), slice(start, start + 2 * RATE)
    x[pause] = 0
    trial = run(rig(9, {"secondary_gain": -1}, noise__reference=x))
    assert (trial.tracking[pause] == Phase.LEARNING).all() and not trial.signals.y[pause][RATE // 20 :].any()
    assert trial.tracker.learnt == 1 and seconds_db(trial)[-1] < -25


def knocks(seconds):
    rng = np.random.default_rng(1)
    return rng.normal(0, 5, seconds * RATE) * (rng.random(seconds * RATE) < 0.005)


def test_it_learns_through_knocks():
    trial = run(rig(7, {"secondary": ANOTHER}, noise__disturbance=knocks(7)))
    assert trial.tracker.learnt == 1 and error_db(trial.estimate, ANOTHER) < -18


@pytest.mark.parametrize(
    "design",
    [
        lambda: rig(20),
        lambda: rig(20, noise__disturbance=knocks(20)),
        lambda: rig(20, noise__disturbance=rumble(20, 5, 0.5) * (np.arange(20 * RATE) // (3 * RATE) % 2)),
        lambda: rig(20, noise__reference=rumble(20) * (np.arange(20 * RATE) // (RATE // 3) % 4 == 0)),
        lambda: rig(20, {"noise_gain": 0.1}, {"at_seconds": 10, "noise_gain": 1.0}),
        lambda: rig(20, {"primary_gain": 0.6}),
        lambda: rig(20, {"primary": -np.roll(PRIMARY, -3)}),
        lambda: rig(20, controller__output_limit=0.1),
    ],
    ids=["steady", "knocks", "bursts", "sparse", "level", "weaker primary", "another primary", "limited"],
)
def test_nothing_but_the_loudspeakers_paths_sets_it_off(design):
    trial = run(design())
    assert not trial.tracking.any() and not trial.tracker.stretch


@pytest.mark.parametrize("arithmetic", ["fixed", "float64"])
def test_a_dead_loudspeaker_ends_quiet_and_reported(arithmetic):
    trial = run(rig(9, {"secondary_gain": 0}), arithmetic)
    assert (trial.tracker.phase, trial.tracker.dead_loudspeakers, trial.tracker.dead_microphones) == (
        Phase.STOPPED,
        1,
        0,
    )
    assert not trial.signals.y[-RATE:].any()


def test_a_dead_loudspeaker_is_tried_ever_more_rarely_and_found_when_it_is_back():
    trial = run(rig(60, {"secondary_gain": 0}, {"at_seconds": 30, "secondary": SECONDARY}))
    tries = np.flatnonzero(np.diff(trial.tracking == Phase.LEARNING))[::2]
    assert len(tries) == 3 and np.diff(tries)[1] > 2 * np.diff(tries)[0]
    assert not trial.tracker.dead_loudspeakers and seconds_db(trial)[-1] < -25


def test_a_dead_microphone_is_never_probed_for():
    dead = {"secondary_gain": 0, "primary_gain": 0}
    trial = run(rig(8, dead, noise__sensor_std=0.0))
    assert (trial.tracker.phase, trial.tracker.dead_microphones) == (Phase.STOPPED, 1)
    assert Phase.LEARNING not in trial.tracking and not trial.signals.y[-RATE:].any()
    back = run(rig(12, dead, {"at_seconds": 8, "secondary": SECONDARY, "primary": PRIMARY}, noise__sensor_std=0.0))
    assert not back.tracker.dead_microphones and seconds_db(back)[-1] < -20


def changed(design, **change):
    return design.with_values({"controller.tracking": True, "plant.changes": [{"at_seconds": CHANGE, **change}]})


@pytest.mark.parametrize(("arithmetic", "seconds"), [("fixed", 10), ("float64", 8)])
def test_one_of_several_loudspeakers_may_be_swapped(arithmetic, seconds):
    design = changed(several(1, 2, 2, seconds), secondary_gain=[[1, -1], [1, -1]])
    trial = run(design, arithmetic)
    assert error_db(trial.estimate, fxhekm.prepare(design).scenario.stages[-1].secondary) < -18
    assert trial.tracker.learnt == 1 and seconds_db(trial)[-1] < -12


def test_a_dead_loudspeaker_leaves_the_other_at_work():
    trial = run(changed(several(1, 2, 2, 14), secondary_gain=[[1, 0], [1, 0]]))
    assert (trial.tracker.phase, trial.tracker.dead_loudspeakers) == (Phase.WATCHING, 2)
    assert seconds_db(trial)[-1] < -2 and trial.signals.y[-RATE:, 1].std() < 0.05 * trial.signals.y[-RATE:, 0].std()


def test_a_dead_microphone_leaves_the_other_quiet():
    dead = changed(
        several(1, 2, 2, 14, noise__sensor_std=0.0), secondary_gain=[[1, 1], [0, 0]], primary_gain=[[1], [0]]
    )
    trial = run(dead)
    assert (trial.tracker.phase, trial.tracker.dead_microphones, trial.tracker.dead_loudspeakers) == (
        Phase.WATCHING,
        2,
        0,
    )
    assert seconds_db(trial)[-1] < -15


@pytest.mark.parametrize(
    ("structure", "arithmetic"), [("feedback", "fixed"), ("feedback", "float64"), ("hybrid", "fixed")]
)
def test_feedback_control_turns_swapped_wires_round(structure, arithmetic):
    design = changed(one_microphone(structure, 8), secondary_gain=-1)
    trial = run(design, arithmetic)
    assert error_db(trial.estimate, -fxhekm.prepare(design).controller.secondary) < -50
    assert seconds_db(trial)[-1] < seconds_db(trial)[CHANGE - 1] + 3


def test_feedback_control_learns_a_new_path():
    path = fxhekm.prepare(one_microphone("feedback", 1)).controller.secondary
    trial = run(
        changed(one_microphone("feedback", 20), secondary=np.r_[np.zeros(8), path]).with_values(
            {"controller.secondary_taps": 24}
        )
    )
    assert trial.tracker.learnt and seconds_db(trial)[-1] < -12


def test_a_decimating_controller_tracks_too():
    trial = run(rig(11, {"secondary_gain": -1}, controller__decimation=2))
    assert trial.tracker.learnt == 1 and seconds_db(trial)[-1] < seconds_db(trial)[CHANGE - 1] + 2


def duct(seconds, **change):
    return changed(fxhekm.load_design(EXAMPLES / "duct.toml").with_values({"noise.seconds": seconds}), **change)


def test_swapped_wires_turn_the_feedback_path_round_too():
    trial = run(duct(12, secondary_gain=-1, feedback_gain=-1))
    assert trial.tracker.learnt == 1 and (trial.tracking > 0).sum() < 2 * trial.signals.sample_rate
    assert seconds_db(trial)[-1] < seconds_db(trial)[CHANGE - 1] + 1 and seconds_db(trial).max() < 6


def test_it_follows_warming_air_with_no_probe():
    design = duct(50, temperature_c=50, ramp_seconds=40)
    trial = run(design)
    assert not trial.tracking.any() and trial.tracker.stretch == pytest.approx(np.sqrt(323.15 / 293.15) - 1, abs=0.01)
    assert (
        seconds_db(trial)[-3:].mean()
        < seconds_db(run(design.with_values({"controller.tracking": False})))[-3:].mean() - 3
    )


def test_the_specification_follows_warming_air_as_the_core_does():
    core, specified = (run(rig(4, {"temperature_c": 26, "at_seconds": 1}), a).tracker for a in ("fixed", "float64"))
    assert core.stretch == pytest.approx(0.0102, abs=0.002) and specified.stretch == pytest.approx(0.0102, abs=0.002)


def test_a_stretch_is_a_change_of_temperature_and_the_slope_is_its_derivative():
    path = np.sinc((np.arange(80) - 40.3) / 4) * np.hanning(80)
    warm = stretched(path[None, None], np.sqrt(313.15 / 293.15) - 1)[0, 0]
    exact = warmed(path, 20, 40)[:80]
    assert error_db(warm / warm.sum(), exact / exact.sum()) < -35
    x = fir(np.hanning(30), np.random.default_rng(0).normal(size=200))[None, 100:]
    finite = (stretched(path[None, None], 1e-5)[0, 0] - path) @ x[0, :80] / 1e-5
    assert slope_of(path[None], x) == pytest.approx(finite, rel=0.05)


def test_it_needs_the_supervisor():
    with pytest.raises(fxhekm.InputError, match=r"controller\.supervisor"):
        fxhekm.prepare(rig(1, controller__supervisor=False))
