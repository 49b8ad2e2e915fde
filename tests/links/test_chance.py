import itertools

import numpy as np
import pytest

from sparkalign.links.bootstrap import chance_of_gain
from sparkalign.training.validation import best_threshold


def aer(sentences):
    proposed, sure, sure_found, possible_found = map(sum, zip(*sentences, strict=True))
    return 1 - (sure_found + possible_found) / (proposed + sure)


@pytest.mark.parametrize("seed", range(4))
def test_the_chance_of_a_gain_is_its_share_of_all_ways_to_swap(seed):
    found = np.random.default_rng(seed).integers(3, 10, (2, 8))
    before, after = (np.column_stack([side + 2, np.full(8, 10), side, side + 1]) for side in found)
    swaps = itertools.product(*([(a, b), (b, a)] for a, b in zip(before, after, strict=True)))
    gains = [aer(a for a, _ in pairs) - aer(b for _, b in pairs) for pairs in swaps]
    assert chance_of_gain(before, after) == pytest.approx(np.mean(np.array(gains) >= gains[0]), abs=0.02)
    assert chance_of_gain(before, before) == 1


def test_among_equal_thresholds_the_nearest_to_the_default_is_best():
    good, bad = np.array([[5, 5, 5, 5]]), np.array([[5, 5, 4, 4]])
    assert best_threshold({0.02: good, 0.4: good, 0.55: bad, 0.9: good}, 0.55) == 0.4
