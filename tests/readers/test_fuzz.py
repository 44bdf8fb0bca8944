from collections import Counter
from itertools import islice

from readers.fuzz import trials


def test_mutated_text_is_read_or_refused(tmp_path):
    outcomes = Counter(outcome for outcome, _ in islice(trials(1, tmp_path), 300))
    assert set(outcomes) == {"read", "refused"}
    assert min(outcomes.values()) > 60
