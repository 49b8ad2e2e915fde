"""filter, and the score behind it."""

import csv
import gzip
import json
import random

import pytest

import sparkalign
from benchmarks.cleaning import areas, held_out
from tests.helpers import cipher_corpus, command, write_corpus

PAIRS = [(" ".join(left), " ".join(right)) for left, right in cipher_corpus(900, longest=20)[0] if len(left) > 5][:600]
LONG = [pair for pair in PAIRS if pair[0].count(" ") > 14]
FAULTY = {
    "copy": (LONG[0][0], LONG[0][0]),
    "unrelated": ("b c d f g bc cc dc", "wt vt tt st rt wv vv tv"),
    "incomplete": (LONG[1][0], " ".join(LONG[1][1].split()[:6])),
    "empty": (LONG[2][0], ""),
    "too-long": ("b " * 1025 + "c", "r"),
}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("filter") / "model"
    sparkalign.train(PAIRS).save(folder)
    return folder


@pytest.mark.parametrize("has_model", [True, False])
def test_every_line_is_kept_as_it_was_or_dropped_with_its_reason(has_model, model, cli, file, tmp_path):
    good, bad = [f"{left}  |||\t{right}\n" for left, right in PAIRS], [f"{a} ||| {b}\n" for a, b in FAULTY.values()]
    corpus = file("".join([*good[:9], *bad, "no bars\n", *good[9:]]))
    err = cli("filter", "-i", corpus, "-o", tmp_path / "kept", "--partitions", 3, *["--load", model] * has_model).err
    dropped = [line.split("\t", 3) for line in (tmp_path / "kept.dropped").read_text().splitlines(keepends=True)]
    assert (tmp_path / "kept").read_text() == "".join(good)
    assert [(int(line), reason, text) for line, reason, _, text in dropped] == list(
        zip(range(10, 16), [*FAULTY, "malformed"], [*bad, "no bars\n"], strict=True)
    )
    assert "kept 600 pairs and dropped 6: 1 copy, 1 unrelated, 1 incomplete, 1 empty, 1 too-long, 1 malformed" in err


def test_the_threshold_is_on_the_score_that_python_gives(model, cli, tmp_path):
    scores = [pair.score for pair in sparkalign.load(model).score_many(PAIRS)]
    least, corpus = sorted(scores)[200], write_corpus(tmp_path / "c", [map(str.split, pair) for pair in PAIRS])
    out, err = cli("filter", "-i", corpus, "--load", model, "--min-score", least)
    assert out.splitlines() == [" ||| ".join(pair) for pair, score in zip(PAIRS, scores, strict=True) if score >= least]
    assert "only counted" in err


def test_columns_headers_and_other_formats(model, cli, file, tmp_path):
    (left, right), copy = LONG[0], FAULTY["copy"][0]
    lines = ["id\ten\tfr\r\n", f"1\t{copy}\t{copy}\r\n", f"2\t{left}\t{right} |||\r\n"]
    flags = "filter", "-i", file("".join(lines), "c.tsv"), "--columns", "en,fr", "--load", model, "-o"
    for name in ("kept.tsv.gz", "kept.csv", "kept.jsonl"):
        assert "kept 1 pairs and dropped 1: 1 copy" in cli(*flags, tmp_path / name).err
    assert gzip.decompress((tmp_path / "kept.tsv.gz").read_bytes()).decode() == lines[0] + lines[2]
    assert gzip.decompress((tmp_path / "kept.tsv.dropped.gz").read_bytes()).decode() == f"2\tcopy\t0.0000\t{lines[1]}"
    assert list(csv.reader((tmp_path / "kept.csv").read_text().splitlines())) == [["en", "fr"], [left, f"{right} |||"]]
    assert json.loads((tmp_path / "kept.jsonl").read_text()) == {"en": left, "fr": f"{right} |||"}
    cli(*flags, tmp_path / "en", "-o", tmp_path / "fr")
    assert [(tmp_path / name).read_text() for name in ("en", "fr")] == [f"{left}\n", f"{right} |||\n"]
    out, err = cli("filter", "--source", tmp_path / "en", "--target", tmp_path / "fr", "--load", model)
    assert out == "" and "1 separator" in err


@pytest.mark.parametrize("parts", [1, 4])
def test_drop_repeats_keeps_the_first_of_the_pairs_with_the_same_tokens(parts, model, cli, file, tmp_path):
    lines = [f"{left} ||| {right}\n" for left, right in random.Random(0).choices(PAIRS, k=2000)]
    spaced = [line.replace(" ", "  ") for line in lines[:50]]
    flags = "filter", "-i", file("".join(lines + spaced)), "--load", model, "--partitions", parts, "--min-score", 0
    assert cli(*flags).out == "".join(lines + spaced)
    out, err = cli(*flags, "--drop-repeats")
    assert out == "".join(dict.fromkeys(lines)) and f"{2050 - len(set(lines)):,} repeat" in err


def test_a_mismatched_pair_does_not_vouch_for_its_repeat(corpora, cli, file):
    real = (corpora / "hansards-10k.txt").read_text().splitlines(keepends=True)[1000:]
    sides = [line.split(" ||| ") for line in real if 24 < line.count(" ") < 40]
    noise = [f"{left} ||| {right}" for (left, _), (_, right) in zip(sides[:300], sides[300:], strict=False)]
    texts = (file("".join(noise * times + real[3000:])) for times in (1, 2))
    once, twice = (len(set(noise) & set(cli("filter", "-i", text).out.splitlines(keepends=True))) for text in texts)
    assert once == twice < 60


def test_a_line_over_1_mb_is_dropped_as_too_long(cli, file, tmp_path):
    lines = [f"{left} ||| {right}\n" for left, right in PAIRS]
    text = file("".join([*lines[:7], "a " * 600_000 + "||| b\n", *lines[7:]]))
    cli("filter", "-i", text, "--skip-bad-lines", "-o", tmp_path / "kept")
    assert (tmp_path / "kept").read_text() == "".join(lines)
    assert (tmp_path / "kept.dropped").read_text() == "8\ttoo-long\t\t\n"


def test_stdin_is_both_learned_from_and_filtered():
    text = "".join(f"{left} ||| {right}\n" for left, right in PAIRS)
    assert command("filter", "-i", "-", input=text + "b c d ||| b c d\n").out == text


def test_no_output_replaces_the_input(model, cli, file, tmp_path):
    corpus = file("b ||| r\n", "kept.dropped")
    assert "would destroy" in cli("filter", "-i", corpus, "--load", model, "-o", tmp_path / "kept", status=2).err


@pytest.mark.parametrize("name", ["hansards-10k", "ro-en"])
def test_the_score_tells_real_pairs_from_three_kinds_of_fault(name, corpora):
    training, tests = held_out(corpora / f"{name}.txt", 1000)
    assert min(areas(sparkalign.train(training), tests).values()) >= 0.95
