"""evaluate with several --links, and each sentence's scores."""

import csv
import json
import random

import numpy as np
import pytest
from scipy import stats

from tests.helpers import parse_links

SENTENCES = 200


def noisy_links(seed, error):
    rng = random.Random(seed)
    sizes = (3 + line % 9 for line in range(SENTENCES))
    return [" ".join(f"{i}-{i + (rng.random() < error)}" for i in range(size)) for size in sizes]


def counts(lines):
    """Each sentence's right links, and its proposed and sure ones together."""
    return np.array([[sum(i == j for i, j in links), 2 * len(links)] for links in map(parse_links, lines)])


@pytest.fixture
def evaluate(cli, file):
    def run(aligners, *flags, gold=None):
        gold = file("\n".join(gold or noisy_links(0, 0)), "gold")
        names = [file("\n".join(lines) + "\n", f"links {number}") for number, lines in enumerate(aligners)]
        return cli("evaluate", "--gold", gold, *(word for name in names for word in ("--links", name)), *flags)

    return run


def test_intervals_and_p_values_agree_with_scipy(evaluate):
    aligners = noisy_links(1, 0.2), noisy_links(2, 0.22), noisy_links(3, 0.4)
    first, *others = reported = json.loads(evaluate(aligners, "--json").out)["aligners"]
    assert [each["aer"] for each in reported] == [
        json.loads(evaluate([each], "--json").out)["aer"] for each in aligners
    ]

    def aer(right, total, axis=-1):
        return 1 - 2 * right.sum(axis) / total.sum(axis)

    def interval(statistic, *samples):
        result = stats.bootstrap(samples, statistic, paired=True, method="percentile", random_state=0)
        return pytest.approx(result.confidence_interval, abs=2e-3)

    base, total = counts(aligners[0]).T
    assert first["bootstrap"]["aer"]["interval"] == interval(aer, base, total)
    assert first["bootstrap"]["aer"]["p_value"] is None
    for each, lines in zip(others, aligners[1:], strict=True):
        right, estimate = counts(lines)[:, 0], each["bootstrap"]["aer"]
        assert estimate["difference"] == pytest.approx(each["aer"] - first["aer"])
        assert estimate["difference_interval"] == interval(
            lambda a, b, n, axis=-1: aer(b, n, axis) - aer(a, n, axis), base, right, total
        )
        swapped = stats.permutation_test(
            (right - base,), lambda x, axis: x.sum(axis), permutation_type="samples", random_state=0
        )
        assert estimate["p_value"] == pytest.approx(swapped.pvalue, abs=0.03)
    assert others[0]["bootstrap"]["aer"]["p_value"] > 0.01 > others[1]["bootstrap"]["aer"]["p_value"]


def test_the_draws_are_paired(evaluate):
    """A small, steady loss is significant although the two intervals overlap. No loss at all has p = 1."""
    base = noisy_links(1, 0.2)
    worse = [line + " 0-5" * (number % 10 == 0) for number, line in enumerate(base)]
    first, second, same = (
        each["bootstrap"]["aer"] for each in json.loads(evaluate([base, worse, base], "--json").out)["aligners"]
    )
    assert second["interval"][0] < first["value"] and second["p_value"] < 0.001
    assert (same["difference_interval"], same["p_value"]) == ([0, 0], 1)


def test_the_table_has_every_file_and_follows_the_seed(evaluate):
    aligners = noisy_links(1, 0.2), noisy_links(2, 0.22)
    (table, err), second = evaluate(aligners), json.loads(evaluate(aligners, "--json").out)["aligners"][1]
    estimate, row = second["bootstrap"]["aer"], table.splitlines()[2]
    assert not err and [line.split()[0] for line in table.splitlines()[1:9:2]] == ["AER", "precision", "recall", "F"]
    assert "links 1" in row and row.endswith(f"{estimate['p_value']:.4f}") and f"{estimate['difference']:+.4f}" in row
    assert table == evaluate(aligners).out != evaluate(aligners, "--seed", 1).out
    assert "--seed is ignored" in evaluate(aligners[:1], "--seed", 1).err


def test_each_sentence_by_hand(evaluate):
    gold, links = ["0-0 1?1 2-2", "", "0-1"], ["9-9", "0-0 1-1 2-3", "", ""]
    out = evaluate([links, links], "--per-sentence", "--gold-start", 2, gold=gold).out
    rows = list(csv.DictReader(out.splitlines(), delimiter="\t"))
    assert [row["links"][-1] for row in rows] == list("000111")
    assert [[row[name] for name in ("line", "aer", "precision", "recall", "proposed")] for row in rows[:3]] == [
        ["2", "0.4000", "0.3333", "0.5000", "3"],
        ["3", "", "", "", "0"],
        ["4", "1.0000", "", "0.0000", "0"],
    ]
    listed = json.loads(evaluate([links], "--per-sentence", "--json", "--gold-start", 2, gold=gold).out)["per_sentence"]
    assert [sentence["aer"] for sentence in listed] == [0.4, None, 1]


def test_little_gold_draws_a_warning_and_a_short_file_an_error(evaluate, cli, file):
    assert "under 30 sentences" in evaluate([["0-0"], ["0-1"]], gold=["0-0"]).err
    flags = "--gold", file("0-0\n0-0\n", "g"), "--links", file("0-0\n0-0\n", "a"), "--links", file("0-0\n", "short")
    out, err = cli("evaluate", *flags, status=2)
    assert not out and "short has 1 lines" in err
