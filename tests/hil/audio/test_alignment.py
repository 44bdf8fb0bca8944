"""Finding a shift of the round trip, and knowing when to look for one."""

import numpy as np
import pytest
from scipy import signal

import fxhekm
from fxhekm.dsp.filters import fir
from fxhekm_hil.ports.audio.alignment import delayed, match, split
from fxhekm_hil.ports.audio.suspicion import Leftover, Suspicion, leftover
from hil.audio.designs import known

RATE, PLAYED, HEARD = 8000, 2000, 4400
SHIFTS = range(-300, 2000)
SECONDS = np.arange(HEARD)[:, None] / RATE


def random_rig(rng, microphones, loudspeakers):
    """Band-pass paths behind 20 ms, a probe, and tones 30 dB above its sound over a roar as loud as it."""
    low = rng.uniform(60, 400)
    band = signal.butter(2, [low, low * rng.uniform(3, 8)], "bandpass", fs=RATE, output="sos")
    echoes = rng.normal(size=(140, microphones, loudspeakers)) * np.exp(-np.arange(140) / 8)[:, None, None]
    path = np.pad(signal.sosfilt(band, echoes, axis=0), ((160, 0), (0, 0), (0, 0)))
    played = rng.choice([-1.0, 1.0], (PLAYED, loudspeakers))
    sound = fir(path, np.pad(played, ((0, HEARD - PLAYED), (0, 0)))).reshape(HEARD, -1)
    roar = signal.sosfilt(band, rng.normal(size=sound.shape), axis=0)
    tones = sum(np.sin(2 * np.pi * hz * SECONDS) for hz in rng.uniform(50, 900, 3))
    level = sound[:PLAYED].std()
    return path, played, sound, level * (25 * tones + roar / roar.std() + 0.01 * rng.normal(size=sound.shape))


def test_a_shift_is_found_through_tones_and_a_roar_and_never_wrongly():
    certain = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        path, played, sound, noise = random_rig(rng, *rng.integers(1, 3, 2))
        shift, gain = int(rng.integers(-160, 800)), rng.choice([1, -1])
        found = match(path, played, gain * np.roll(sound, shift, axis=0) + noise, SHIFTS, RATE)
        if found.certain:
            certain += 1
            assert abs(found.shift - shift) <= 1, seed
            assert 0.6 < found.gain * gain < 1.5, seed
            assert not found.allows(shift + 8), seed
        assert not match(path, played, noise, SHIFTS, RATE).heard, seed
    assert certain >= 50


def test_digital_silence_matches_nothing():
    path, played, sound, _ = random_rig(np.random.default_rng(0), 1, 1)
    assert not match(path, played, 0 * sound, SHIFTS, RATE).heard


@pytest.mark.parametrize("decimation", [1, 6])
def test_the_two_delays_make_up_any_shift(decimation):
    for shift in range(-20, 20):
        paths, outputs = split(shift, decimation)
        assert (paths, paths % decimation) == (shift + outputs, 0)
        assert min(paths, outputs) >= 0
        assert paths == 0 or outputs < decimation


def test_a_delayed_design_cancels_its_delayed_plant():
    later = delayed(known(), 40)
    np.testing.assert_array_equal(later.controller.secondary[40:], known().controller.secondary)
    assert fxhekm.simulate(later).reduction_db > 25


@pytest.mark.parametrize("tonal", [True, False])
def test_an_error_counts_only_if_it_follows_the_anti_noise(tonal):
    rng = np.random.default_rng(0)
    antinoise = np.sin(2 * np.pi * 110 * SECONDS) if tonal else rng.normal(size=(HEARD, 1))
    shifted = antinoise - np.roll(antinoise, 12)
    assert leftover(antinoise, shifted).following == pytest.approx(shifted.var() / antinoise.var(), rel=0.1)
    speech = leftover(antinoise, 3 * rng.normal(size=(HEARD, 1)))
    assert (speech.following, speech.whole > 4) == (0, True)


def alarms(levels, dropouts=(), trips=()):
    """The windows at which the round trip would be measured, were it never to have moved."""
    suspicion, found = Suspicion(), []
    for window, level in enumerate(levels):
        if suspicion.aroused(Leftover(level, level), dropped=window in dropouts, tripped=window in trips):
            suspicion = suspicion.allayed()
            found.append(window)
    return found


def test_what_arouses_suspicion():
    learning = [9, 1, 0.1, 0.001, 0.001]
    assert alarms([*learning, 0.001, 0.01, 0.001], dropouts=[5]) == []
    assert alarms([*learning, 1, 0.001, 1, 0.001]) == []
    assert alarms([*learning, 1, 1]) == [6]
    assert alarms(learning, trips=[3]) == [3]
    assert alarms([1] * 10) == []
    assert alarms(9 * 0.8 ** np.arange(30), dropouts=range(30)) == []
    assert alarms([1] * 10, dropouts=[4]) == [5]


def test_a_rig_that_cannot_do_better_is_probed_ever_more_rarely():
    assert np.diff(alarms([1] * 400, dropouts=range(400))).tolist() == [3, 4, 8, 16, 32, 64, 128, 128]
