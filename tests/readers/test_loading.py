"""Placing, resampling and trimming, against the frequency response of what was stored."""

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import freqz

from fxhekm.readers import Source, load_recording, load_responses
from fxhekm.readers.resampling import resample_response
from fxhekm.support import limits
from fxhekm.support.errors import InputError


@pytest.fixture
def source(tmp_path):
    def write(samples, rate=None, name="h", **options):
        path = tmp_path / f"{name}.{'wav' if rate else 'npy'}"
        soundfile.write(path, samples, rate, "DOUBLE") if rate else np.save(path, samples)
        return Source(path, **options)

    return write


def load(source, rate):
    return load_responses({"plant.primary": source}, rate)["plant.primary"]


def response(taps, rate, frequencies):
    return freqz(taps, worN=frequencies, fs=rate)[1]


def burst(length, delay, decay=20, seed=0):
    n = np.arange(length - delay)
    return np.pad(np.random.default_rng(seed).standard_normal(len(n)) * np.exp(-n / decay), (delay, 0))


def test_short_responses_and_arrays_come_back_exactly(source, log):
    stored = np.pad(0.002 * burst(2000, 30, decay=300), (0, 50))
    loaded = load_responses({"a": source(stored), "b": source(stored, 16000), "c": stored}, 16000)
    assert loaded["c"] is stored
    np.testing.assert_array_equal(loaded["a"], stored)
    np.testing.assert_array_equal(loaded["b"], stored)
    assert not log.records


@given(
    rates=st.tuples(*[st.sampled_from([8000, 11025, 12345.678, 16000, 44100, 48000])] * 2),
    fraction=st.floats(0, 0.99),
    seed=st.integers(0, 1000),
)
def test_resampling_keeps_gain_and_phase(rates, fraction, seed):
    old, new = rates
    stored = burst(300, round(8 * max(1, old / new)), seed=seed)
    band = np.linspace(0, 0.4 * min(rates), 200)
    expected = response(stored, old, band) * np.exp(2j * np.pi * band * fraction / old)
    taps, _ = resample_response(stored, fraction, new / old)
    assert np.max(np.abs(response(taps, new, band) - expected)) < 3e-3 * np.max(np.abs(expected))


@pytest.mark.parametrize(
    ("old", "new", "delay"), [(48000, 8000, 0), (8000, 48000, 0), (16000, 8000, 1), (44100, 16000, 2)]
)
def test_a_response_that_starts_at_once(old, new, delay, source):
    taps = load(source(np.eye(1, 16, delay)[0], old), new)
    band = np.linspace(0, 0.4 * min(old, new), 160)
    error = response(taps, new, band) * np.exp(2j * np.pi * band * delay / old)
    assert np.max(np.abs(20 * np.log10(np.abs(error)))) < 0.1
    assert np.max(np.abs(np.angle(error[:50], deg=True))) < 0.5
    assert np.max(np.abs(freqz(taps)[1])) < 2


def test_paths_are_placed_by_their_own_zero(source, log):
    noise = 1e-5 * np.random.default_rng(1).standard_normal((2, 100_000))
    primary, secondary = noise[0] + np.eye(1, 100_000, 48000 + 240)[0], noise[1] + np.eye(1, 100_000, 1000 + 60)[0]
    sources = {"p": source(primary, 48000, "p", time_zero=48000), "s": source(secondary, 48000, "s", time_zero=1000)}
    loaded = load_responses(sources, 8000)
    assert [int(np.argmax(taps)) for taps in loaded.values()] == [40, 10]
    assert all(len(taps) < 200 for taps in loaded.values())
    assert "p (p.wav): trimmed 48,000 samples (1000 ms) before t = 0" in log.text
    assert "from 48000 to 8000 Hz, which loses 84% of its energy" in log.text
    assert "WARNING" not in log.text


def test_an_unstated_lead_in_is_cut_from_all_alike(source, log):
    sources = {key: source(np.eye(1, 20000, at)[0], 8000, key) for key, at in (("p", 8050), ("s", 8010))}
    loaded = load_responses(sources, 8000)
    assert np.argmax(loaded["p"]) - np.argmax(loaded["s"]) == 40
    assert np.argmax(loaded["s"]) < 20
    assert "implausible" in log.text


def test_a_response_before_its_zero_delays_all_alike(source, taps, log):
    loaded = load_responses({"p": np.array([0, 0, 1.0]), "s": source(taps, 8000, time_zero=3)}, 8000)
    assert loaded["p"].tolist() == [0, 0, 0, 0, 0, 1]
    np.testing.assert_array_equal(loaded["s"], taps)
    assert "every path is delayed" in log.text


def test_a_late_first_time_is_a_delay(source, taps):
    np.testing.assert_array_equal(load(source(taps, 8000, time_zero=-5, gain=2), 8000), np.pad(2 * taps, (5, 0)))


def test_an_implausible_latency_is_kept_with_a_warning(source, log):
    assert np.argmax(load(source(np.eye(1, 2000, 1600)[0]), 8000)) == 1600
    assert "200 ms or 69 m of air" in log.text


def test_a_long_tail_is_trimmed_and_the_loss_reported(source, log):
    stored = np.exp(-np.arange(30000) / 4000)
    np.testing.assert_array_equal(load(source(stored), 8000), stored[: limits.MAX_PATH_TAPS])
    assert log.records[-1].levelname == "WARNING"
    assert f"loses {100 * np.exp(-2 * limits.MAX_PATH_TAPS / 4000):.2g}%" in log.text


@pytest.mark.parametrize(
    ("samples", "options", "cause"),
    [
        (np.zeros(10), {}, "zero"),
        (np.random.default_rng(0).standard_normal(50000), {}, "not a recording"),
        (np.eye(1, 20000, 9000)[0], {"time_zero": 0}, "implausible"),
        (np.ones(10), {"time_zero": 5000}, "after the response has ended"),
        (np.ones(10), {"sample_rate": 0.5}, "too far"),
        (np.ones(10), {"sample_rate": float("nan")}, "not a possible rate"),
    ],
)
def test_errors_name_the_key_and_the_file(samples, options, cause, source):
    with pytest.raises(InputError, match=rf"plant\.primary: .*h\.npy: .*{cause}"):
        load(source(samples, **options), 8000)


@pytest.mark.parametrize(("old", "new"), [(44100, 16000), (8000, 48000)])
def test_a_recording_keeps_its_amplitude_and_timing(old, new, source):
    def tone(rate, hertz):
        return 0.4 * np.sin(2 * np.pi * hertz * np.arange(rate // 2) / rate)

    would_alias = tone(old, 0.52 * new) if old > new else 0
    stored = source(tone(old, 3000) + would_alias, old)
    whole = load_recording(stored, new)
    np.testing.assert_allclose(whole[400:-400], tone(new, 3000)[400:-400], atol=2e-4)
    np.testing.assert_allclose(load_recording(stored, new, max_samples=1000), whole[:1000], atol=1e-12)


def test_a_recording_without_a_rate_is_as_stored_and_may_be_silent(source, taps):
    np.testing.assert_array_equal(load_recording(source(taps), 16000), taps)
    assert load_recording(source(np.zeros(480), 48000), 16000).tolist() == [0] * 160


def test_upsampling_beyond_the_limit_is_refused(source):
    with pytest.raises(InputError, match="limit"):
        load_recording(source(np.ones(100_000), sample_rate=16), 48000)
