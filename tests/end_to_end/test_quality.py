"""Accuracy on the public data. Every machine gets the same, so the bounds are close to what is measured.

Only development lines are scored, so that no choice is guided by a test line. The refiner has learned from those of the
Hansards, ro-en and ja-en: there its bounds catch a break, and XL-WA's show how well it generalizes.
"""

import pytest

import sparkalign
from benchmarks import testing
from benchmarks.accuracy import ABLATIONS
from benchmarks.corpora import pairs_of
from benchmarks.warm_start import continued, europarl_dictionary

MOST_PLAIN = 0.1965, 0.0550  # on the development lines of XL-WA and of the Hansards, before the refiner


@pytest.fixture(scope="module")
def hansards(corpora):
    return testing.Test.of(corpora, "hansards-10k", "hansards-development")


@pytest.mark.parametrize(
    ("options", "bound"),
    [
        ({}, 0.034),
        ({"refine": False}, 0.055),
        ({"model": "i2cr4"}, 0.222),
        ({"model": "i2cr4", "refine": True}, 0.088),
        ({"model": "hmm", "agreement": True}, 0.092),
    ],
    ids=str,
)
def test_hansards_10k(options, bound, hansards):
    assert hansards.aer(hansards.train(**options)) <= bound


@pytest.mark.parametrize(("size", "bound"), [(None, 0.157), ("medium", 0.167), ("small", 0.171)])
def test_xl_wa(size, bound, corpora):
    assert testing.mean_aer(testing.xl_wa(corpora, "-development"), refiner_size=size) <= bound


@pytest.mark.parametrize(("name", "bound", "plain_bound"), [("ro-en", 0.197, 0.287), ("ja-en", 0.315, 0.397)])
def test_other_languages(name, bound, plain_bound, corpora):
    test = testing.Test.of(corpora, name, f"{name}-development")
    model = test.train()
    assert test.aer(model) <= bound and test.aer(model, refine=False) <= plain_bound


@pytest.mark.parametrize("change", [name for name in ABLATIONS if name != "--prune 0"])  # which is there for speed
def test_the_bounds_hold_for_the_recipe_and_not_with_an_ingredient_less(change, corpora):
    sets = testing.xl_wa(corpora, "-development"), [testing.Test.of(corpora, "hansards-10k", "hansards-development")]
    rates = (testing.mean_aer(tests, refine=False, **ABLATIONS[change]) for tests in sets)
    assert all(rate <= bound for rate, bound in zip(rates, MOST_PLAIN, strict=True)) == (change == "the recipe")


def test_fitting_to_gold_helps_on_other_lines(corpora, tmp_path):
    entries = (corpora / "xlwa-es-development.gold").read_text().splitlines()
    first_line = int(entries[len(entries) // 2].split()[0])
    (tmp_path / "fit.gold").write_text("\n".join(entry for entry in entries if int(entry.split()[0]) < first_line))
    (tmp_path / "rest.gold").write_text("\n".join(entry for entry in entries if int(entry.split()[0]) >= first_line))
    rest = testing.Test.of(corpora, "xlwa-es", str(tmp_path / "rest"))
    assert rest.aer(rest.train(gold=tmp_path / "fit.gold", fit_gold=True)) < rest.aer(rest.train()) - 0.01


@pytest.mark.parametrize("model", [None, "i2cr4"])
def test_continuing_ends_near_the_whole(model, hansards):
    whole, one_more_line, *halves = continued(hansards, model)
    assert abs(one_more_line - whole) < 0.003 and max(halves) < whole + 0.01


def test_a_dictionary_helps(hansards, corpora, tmp_path):
    dictionary = europarl_dictionary(corpora, tmp_path)
    with dictionary.open("a") as file:
        file.write("badger\toqu\nkettle\tzimp\nwalnut\tfrux\n")
    pairs = pairs_of(hansards.corpus)[:1000]
    without, listed = (sparkalign.train(pairs, dictionary=name) for name in (None, dictionary))
    assert hansards.aer(listed) < hansards.aer(without) - 0.002
    links = listed.align("the badger and the kettle and the walnut", "le frux et le oqu et le zimp")
    assert {(1, 4), (4, 7), (7, 1)} <= set(links)


def test_true_pairs_outscore_shuffled_ones(corpora):
    pairs = pairs_of(corpora / "hansards-10k.txt")
    model, held_out = sparkalign.train(pairs[447:]), pairs[:447]
    wins = [model.score(e, f).score > model.score(e, held_out[k - 200][1]).score for k, (e, f) in enumerate(held_out)]
    assert sum(wins) > 0.98 * len(wins)


def test_raw_europarl(cli, shared, tmp_path):
    sides = "--source", shared / "data/europarl-raw.en.gz", "--target", shared / "data/europarl-raw.fr.gz"
    cli("align", *sides, "--tokenize", "-o", tmp_path / "links")
    links, tokens = ((tmp_path / name).read_text().split("\n")[:-1] for name in ("links", "links.tokens"))
    assert len(links) == len(tokens) == 50_000
    partners = []
    for line, pair in zip(links, tokens, strict=True):
        left, right = (side.lower().split(" ") for side in pair.split(" ||| "))
        partners += [
            right[int(j)] for i, j in (link.split("-") for link in line.split()) if left[int(i)] == "parliament"
        ]
    assert partners.count("parlement") > 0.9 * len(partners)


def test_repeats_and_boilerplate_of_25_times_the_text_cost_little(hansards):
    pairs = pairs_of(hansards.corpus)
    numbered = [(f"page {k} of the report", f"page {k} du rapport") for k in range(80_000)]
    copies = [(f"{left} {k}", f"{left} {k}") for k in range(8) for left, _ in pairs]
    noisy = sparkalign.train([*pairs * 10, *numbered, *copies])
    assert hansards.aer(noisy) < hansards.aer(hansards.train()) + 0.003
