"""--subsample reads fewer pairs, and keeps the counts' sizes and every rare word."""

import random

import pytest

from tests.helpers import cipher_corpus, train, write_corpus

OPTIONS = {"schedule": "ibm1:1", "prune": 1e-9}


@pytest.fixture(scope="module")
def pairs():
    """One pair in a hundred has a word of its own."""
    common = cipher_corpus(8000, words=60, longest=8)[0]
    return [([*left, f"rare{n}"] if n % 100 == 0 else left, right) for n, (left, right) in enumerate(common)]


def test_counts_keep_their_size_and_rare_words_their_counts(pairs, tmp_path):
    corpus = write_corpus(tmp_path / "corpus", pairs)
    whole, thinned = train(corpus, **OPTIONS), train(corpus, subsample=5, **OPTIONS)
    assert thinned.history[0]["pairs"] < 0.2 * whole.history[0]["pairs"]
    mass, thinned_mass = (each.lexicon.tables[0].mass[0] for each in (whole, thinned))
    is_rare = whole.lexicon.languages[0].vocabulary.counts == 1
    assert is_rare.sum() == 80 and (thinned_mass[is_rare] == mass[is_rare]).all()
    assert thinned_mass[:6] == pytest.approx(mass[:6], rel=0.2)
    assert thinned_mass.sum() == pytest.approx(mass.sum(), rel=0.08)


def test_the_order_of_the_lines_changes_nothing(pairs, tmp_path):
    shuffled = random.Random(0).sample(pairs, len(pairs))
    one, other = (
        train(write_corpus(tmp_path / name, lines), subsample=5, **OPTIONS).lexicon.tables[0].t
        for name, lines in (("one", pairs), ("other", shuffled))
    )
    assert (one == other).all()


def test_a_last_stage_that_needs_every_pair_says_so(pairs, cli, tmp_path):
    corpus = write_corpus(tmp_path / "corpus", pairs[:100])
    err = cli("train", "-i", corpus, "--schedule", "ibm1:1,i2cr4:1", "--subsample", 1, "-o", tmp_path / "model").err
    assert "--subsample is ignored: i2cr4 needs every pair" in err


def test_a_corpus_of_which_nothing_is_left_is_an_error(cli, file, tmp_path):
    flags = "--model", "ibm1", "--subsample", 1, "-o", tmp_path / "model"
    assert "left no pair" in cli("train", "-i", file("a b ||| c d\n" * 20), *flags, status=2).err
