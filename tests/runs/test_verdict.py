import numpy as np
import pytest

from fxhekm.dsp.loudness import Levels, a_weighting, levels_of, third_octaves
from fxhekm.dsp.spectra import coherence
from fxhekm.runs.verdict import Conduct, verdict_of

RATE = 8000
TIME = np.arange(6 * RATE) / RATE


def tone(hz, rms=1.0):
    return rms * np.sqrt(2) * np.sin(2 * np.pi * hz * TIME)


def test_the_weighting_is_the_standards():
    table = {15: -39.4, 18: -26.2, 20: -19.1, 24: -8.6, 27: -3.2, 30: 0, 33: 1.2, 36: 1.0, 40: -2.5, 43: -9.3}
    found = 10 * np.log10(a_weighting(10 ** (np.array(list(table)) / 10)))
    np.testing.assert_allclose(found, list(table.values()), atol=0.05)


def test_a_hum_traded_for_a_faint_buzz_is_quieter_in_db_and_louder_in_dba():
    levels = levels_of(tone(39.81), tone(1000, 0.1), RATE)
    assert (levels.reduction_db, levels.reduction_dba) == pytest.approx((20, 20 - 34.6), abs=0.1)
    assert "14.6 dB(A) louder" in verdict_of(levels, Conduct(), None).failure
    met = verdict_of(levels, Conduct(), 10)
    assert met.failure is None
    assert "dB(A) louder" in met.cautions[0]


def test_silence_is_named_and_so_is_a_new_whistle_that_can_be_heard():
    def judged(d, e):
        return verdict_of(levels_of(d, e, RATE), Conduct(), None)

    hum, none = tone(200), 0 * TIME
    assert "no noise to cancel" in judged(none, none).failure
    pair = judged(np.column_stack([hum, none]), np.column_stack([hum, hum]) / 10)
    assert [text[:30] for text in pair.cautions] == ["Microphone 2 hears no noise at"]
    assert "3150 Hz" in judged(hum, hum / 100 + tone(3000, 0.01)).cautions[0]
    assert not judged(hum, hum / 1e5 + tone(3000, 1e-4)).cautions


def test_each_third_octave_holds_its_own_tone():
    assert third_octaves(tone(125, 3), RATE)[125] == pytest.approx(9, rel=0.01)
    bands = levels_of(tone(125) + tone(800), tone(125, 0.1) + tone(800, 2), RATE).bands_db
    assert list(bands)[:4] + list(bands)[-1:] == [20, 25, 31.5, 40, 3150]
    assert (bands[125], bands[800]) == pytest.approx((20, -6.02), abs=0.05)


def test_the_loudest_moment_is_found_wherever_it_falls_and_each_microphone_has_its_figure():
    d = np.column_stack([tone(200), tone(300)])
    e = d * [0.1, 1]
    e[10_040:10_840] = 2 * d[10_040:10_840]
    levels = levels_of(d, e, RATE)
    assert levels.loudest_db == pytest.approx(6, abs=0.25)
    assert (levels.reduction_db, *levels.microphones_db) == pytest.approx((10 * np.log10(2 / 1.01), 20, 0))


@pytest.mark.parametrize(
    ("db", "conduct", "required", "words"),
    [
        (1.1, Conduct(), None, None),
        (0.9, Conduct(), None, "next to nothing"),
        (np.nan, Conduct(), None, "next to nothing"),
        (-3, Conduct(), None, "3.0 dB louder"),
        (14, Conduct(trips=2), None, "keeps tripping"),
        (14, Conduct(trips=2, changes=1), None, None),
        (14, Conduct.of(2, np.array([0, 1, 0, 1, 0, 0, 0, 0, 0, 0], bool)), None, None),
        (14, Conduct.of(2, np.array([0, 1, 0, 0, 0, 0, 0, 1, 0, 0], bool)), None, "keeps tripping"),
        (14, Conduct(trips=1, ended_muted=True), None, "muted"),
        (14, Conduct(trips=3), 15, "15 dB is required; the supervisor keeps tripping"),
    ],
)
def test_the_verdict(db, conduct, required, words):
    failure = verdict_of(Levels(db), conduct, required).failure
    assert words in failure if words else failure is None


@pytest.mark.parametrize("share", [0, 0.5, 0.99])
def test_coherence_is_the_share_that_the_references_explain(share):
    a, b, other = np.random.default_rng(0).normal(size=(3, len(TIME)))
    d = np.sqrt(share / 2) * (np.roll(a - b, 60)) + np.sqrt(1 - share) * other
    _, found, power = coherence(np.column_stack([a, a + b]), d, RATE)
    assert 1 - found.mean() == pytest.approx(1 - share, rel=0.05)
    assert power.sum() == pytest.approx(1, rel=0.03)
