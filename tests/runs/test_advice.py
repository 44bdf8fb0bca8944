"""Each limit is named where it binds, and each remedy gives what it promises."""

import re

import numpy as np
import pytest
from scipy.signal import butter, lfilter, sosfilt, welch

import fxhekm
from fxhekm.support.locations import EXAMPLES
from small_duct import PRIMARY, RATE, SECONDARY, rumble, small_duct

WHITE = {"alpha": 2, "scale": 0.1}


def delay(samples):
    return [0.0] * samples + [1.0]


def remarks(found):
    return " ".join([*found.obstacles, *found.cautions])


def test_recordings_are_bounded_by_their_coherence():
    x = rumble(8)
    d = lfilter(PRIMARY, 1, x)
    recordings = {"reference": x, "error": d + lfilter(PRIMARY, 1, rumble(8, 1)) / 3}
    setup = fxhekm.prepare(small_duct(plant__primary=None, noise=recordings))
    found = fxhekm.assess(setup)
    assert (found.limit, found.bound_db, found.coherence_db) == ("coherence", *[pytest.approx(10, abs=0.4)] * 2)
    assert fxhekm.simulate(setup).reduction_db == pytest.approx(found.bound_db, abs=1)


def test_short_recordings_made_the_wrong_way_round_are_coherent_but_not_causal():
    x = rumble(2)
    found = fxhekm.assess(small_duct(plant__primary=None, noise={"reference": lfilter(delay(20), 1, x), "error": x}))
    assert (found.limit, found.causality_margin_ms) == ("causality", pytest.approx(-6.1, abs=0.3))
    assert found.coherence_db > 30 and "Coherence" not in remarks(found)


def test_noise_on_the_reference_is_named_with_what_its_removal_gives():
    found = fxhekm.assess(small_duct(noise__reference=WHITE, noise__reference_std=0.1 * np.sqrt(2 / 9)))
    assert (found.limit, found.bound_db) == ("coherence", pytest.approx(10, abs=0.5))
    promised = re.search(r"reference microphone's own noise the bound would be (\S+)", remarks(found))[1]
    assert float(promised) == pytest.approx(fxhekm.assess(small_duct(noise__reference=WHITE)).bound_db, abs=0.1)


def test_a_tone_that_the_reference_misses_calls_for_a_hybrid():
    design = small_duct(noise__disturbance={"blade_hz": 333, "harmonics": 1, "broadband_db": -60, "rms": 0.15})
    assert 'structure = "hybrid"' in remarks(fxhekm.assess(design))
    hybrid = fxhekm.simulate(design.with_values({"controller.structure": "hybrid"}))
    assert hybrid.reduction_db > fxhekm.simulate(design).reduction_db + 6


@pytest.mark.parametrize(("length", "room"), [(3.0, True), (0.62, False)])
def test_nothing_is_moved_past_the_fan_or_out_of_the_duct(length, room):
    duct = {"length_m": length, "reference_m": 0.06, "loudspeaker_m": 0.2, "error_m": 0.56, "feedback": False}
    design = small_duct(
        plant={"duct": duct}, noise={"reference": rumble(4)}, controller__taps=256, require__reduction_db=30
    )
    found = fxhekm.assess(design)
    assert found.limit == "causality"
    places = {f"plant.duct.{key}": float(m) for key, m in re.findall(r"(\w+_m) = ([\d.]+)", remarks(found))}
    assert bool(places) == room != ("no room" in remarks(found))
    assert (fxhekm.assess(design.with_values(places)).bound_db > found.bound_db + 3) == room


def test_blocks_count_in_the_margin_and_are_named_when_they_bind():
    def assessed(block):
        target = {"board": "library", "block_samples": block, "codec_delay_samples": 0}
        return fxhekm.assess(small_duct(noise__reference=WHITE, noise__seconds=3, target=target))

    small, large = assessed(4), assessed(8)
    assert small.causality_margin_ms - large.causality_margin_ms == pytest.approx(8 / RATE * 1e3)
    promised = re.search(r"target.block_samples = 8 costs 4 ms; with half of that, .* be (\S+) dB", remarks(large))[1]
    assert float(promised) == pytest.approx(small.bound_db, abs=0.1)


def test_the_resampling_filters_count_in_the_margin():
    design = small_duct(sample_rate=16000, plant__primary=delay(120), plant__secondary=delay(8), noise__seconds=1)
    slow = fxhekm.prepare(design.with_values({"controller.decimation": 4}))
    lost = fxhekm.assess(design).causality_margin_ms - fxhekm.assess(slow).causality_margin_ms
    assert lost == pytest.approx(len(slow.controller.resampling) / 16)  # twice a symmetric filter's delay, and a sample


def test_a_small_gain_is_offered_when_it_would_meet_the_pass_mark():
    echo = np.r_[delay(10), np.zeros(30), 0.25]  # which 16 taps cannot reach
    design = small_duct(plant={"primary": echo, "secondary": delay(2)}, controller__taps=16)
    design = design.with_values({"noise": {"reference": WHITE, "sensor_std": 0.05, "seconds": 3}})
    found = fxhekm.assess(design)
    assert found.limit == "coherence"
    assert fxhekm.assess(design.with_values({"require.reduction_db": found.bound_db + 1})).limit == "length"


def test_one_loudspeaker_cannot_serve_two_microphones():
    plant = {"primary": [delay(20), delay(27)], "secondary": [delay(3), delay(3)]}
    found = fxhekm.assess(small_duct(plant=plant, noise__reference=WHITE, noise__seconds=3))
    assert (found.limit, found.bound_db) == ("loudspeaker", pytest.approx(3, abs=0.1))


@pytest.mark.parametrize(
    ("second", "words"), [([0], "Loudspeaker 2 reaches no microphone"), (delay(3), "act as only 1")]
)
def test_a_dead_loudspeaker_and_two_that_are_alike_are_named(second, words):
    plant = {"primary": [delay(20), delay(27)], "secondary": [[delay(3), second]] * 2}
    assert words in remarks(fxhekm.assess(small_duct(plant=plant, noise__reference=WHITE, noise__seconds=2)))


def test_a_constant_recording_is_called_one():
    assert "constant (DC)" in fxhekm.assess(small_duct(noise__reference=[0.5], noise__seconds=1.5)).obstacles[0]


def test_a_hybrid_is_bounded_no_lower_than_its_references_alone():
    design = small_duct(noise__sensor_std=None, noise__seconds=2)
    hybrid = design.with_values({"controller.structure": "hybrid"})
    assert fxhekm.assess(hybrid).bound_db >= fxhekm.assess(design).bound_db


def test_a_phase_error_counts_where_the_noise_is_weak():
    """The other fit is inverted above 1.2 kHz, where the noise is 40 dB down."""
    rng, taps = np.random.default_rng(0), np.arange(-10, 11)
    x = sosfilt(butter(4, 400, fs=RATE, output="sos"), rng.normal(size=3 * RATE)) + 0.01 * rng.normal(size=3 * RATE)
    other = 2 * 0.6 * np.sinc(0.6 * taps) * np.hanning(21) - (taps == 0)
    design = small_duct(plant={"primary": delay(25), "secondary": delay(10)}, noise__reference=x, noise__seconds=3)
    assert fxhekm.assess(design).phase_margin_deg == pytest.approx(90)
    found = fxhekm.assess(design.with_values({"plant.variants": [{"name": "loose", "secondary": other}]}))
    assert found.phase_margin_deg < 0 and found.phase_margin_hz > 1200 > 2 * found.band_hz[1]
    assert not found.obstacles and "on 'loose'" in remarks(found)


def test_crossed_loudspeakers_have_no_phase_margin():
    secondary = [[delay(3), [0.0, 0.2]], [[0.0, 0.2], delay(3)]]
    design = small_duct(plant={"primary": [PRIMARY, delay(20)], "secondary": secondary}, noise__seconds=2)
    assert fxhekm.assess(design).phase_margin_deg == pytest.approx(90)
    crossed = design.with_values({"plant.variants": [{"secondary": [row[::-1] for row in secondary]}]})
    assert "polarity" in " ".join(fxhekm.assess(crossed).obstacles)


def test_a_design_fails_on_its_worst_variant():
    variants = [{"name": "warm", "temperature_c": 25}, {"name": "rewired", "secondary": np.negative(SECONDARY)}]
    run = fxhekm.simulate(small_duct(plant__variants=variants, noise__seconds=3, controller__effort_db=-200))
    assert run.reduction_db > 15 and run.variants["warm"].passed
    assert run.failure.startswith("on 'rewired'") and "'rewired'" in run.describe()[-1]


def test_the_reduction_is_followed_through_a_change():
    run = fxhekm.simulate(small_duct(plant__changes=[{"at_seconds": 3, "primary_gain": 2}]))
    (passage,) = run.passages
    assert passage.before_db > 20 and passage.after_db > 20 > passage.least_db > 6
    assert 0 < passage.settled_seconds < 2.5


def test_a_feedback_loop_states_its_margins_and_is_held_to_them():
    design = fxhekm.load_design(EXAMPLES / "fan.toml")
    run = fxhekm.simulate(design)
    (hz, before), (_, after) = (welch(sound[-3 * RATE :], nperseg=2048) for sound in (run.signals.d, run.signals.e))
    near = np.abs(hz - run.loop.amplified_at) < 20 / RATE
    stated = np.interp(hz, np.linspace(0, 0.5, len(run.loop.gains)), run.loop.gains) ** 2 * before
    assert 10 * np.log10(after[near].sum() / stated[near].sum()) == pytest.approx(0, abs=1)
    tuned = {f"controller.{key}": choice.value for key, choice in run.setup.choices.items()}
    assert "amplifies by" in fxhekm.simulate(design.with_values(tuned | {"require.amplification_db": 1})).failure
    assert "stability margin" in fxhekm.simulate(design.with_values(tuned | {"require.stability_margin": 2})).failure


def test_a_tracked_loop_is_judged_with_the_path_that_it_has_learnt():
    swap = {"plant.changes": [{"at_seconds": 3, "secondary_gain": -1}], "controller.tracking": True}
    run = fxhekm.simulate(fxhekm.load_design(EXAMPLES / "fan.toml").with_values(swap | {"noise.seconds": 20}))
    assert run.summary()["relearnt"] >= 1 and run.loop.stable
    learnt, given = (np.fft.rfft(path, RATE)[140] for path in (run.first.estimate, run.setup.controller.secondary))
    assert abs(np.angle(-learnt / given, deg=True)) < 60  # at the fan's tone
    assert 3 < np.argmax(run.tracking) / RATE < 4 and not run.tracking[-1]


def test_a_negative_pass_mark_is_questioned():
    assert "Did you mean 15?" in fxhekm.simulate(small_duct(require__reduction_db=-15, noise__seconds=1)).cautions[-1]


def test_a_destination_that_cannot_be_written_is_refused_before_tuning(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("fxhekm.tune", lambda *_, **__: pytest.fail("it tuned"))
    (tmp_path / "file").touch()
    for out in (tmp_path / "file" / "tuned.toml", tmp_path / ("long" * 100)):
        outcome = cli("design", EXAMPLES / "paper.toml", "--out", out)
        assert (outcome.status, "Cannot write" in outcome.err) == (2, True)
