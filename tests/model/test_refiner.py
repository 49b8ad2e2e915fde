"""The refiner as users meet it: its flags, its place in a saved model, and --fit-gold."""

import json
import random
import re

import pytest

import sparkalign
from sparkalign.model.refiner.refiner import SIZES, Network, size_for
from tests.helpers import ROOT, SAMPLE, SAMPLE_GOLD, cipher_corpus, contents, parse_links, write_corpus

PAIRS = [line.split(" ||| ") for line in SAMPLE.read_text().splitlines()]


def test_no_refine_is_the_mean_of_the_posteriors(cli):
    plain = cli("align", "-i", SAMPLE, "--no-refine").out
    assert plain == cli("align", "-i", SAMPLE, "--combine", "mean", "--threshold", "0.5").out
    assert plain != cli("align", "-i", SAMPLE).out


@pytest.mark.parametrize("model", [[], ["--model", "i2cr4"], ["--model", "hmm", "--agreement"]])
def test_either_default_can_be_switched_when_decoding(model, cli, tmp_path):
    links = {
        flag: cli("align", "-i", SAMPLE, *model, flag, "--save", tmp_path / flag).out
        for flag in ("--refine", "--no-refine")
    }
    assert links["--refine"] != links["--no-refine"]
    assert cli("align", "-i", SAMPLE, *model).out == links["--no-refine" if model else "--refine"]
    for saved in links:
        assert cli("decode", "-i", SAMPLE, "--load", tmp_path / saved).out == links[saved]
        for flag in links:
            assert cli("decode", "-i", SAMPLE, "--load", tmp_path / saved, flag).out == links[flag]


@pytest.mark.parametrize("flags", [["--symmetrize", "grow-diag"], ["--rule", "viterbi"], ["--combine", "product"]])
def test_flags_that_join_the_directions_bypass_the_refiner(flags, cli):
    out, err = cli("align", "-i", SAMPLE, *flags)
    assert out == cli("align", "-i", SAMPLE, "--no-refine", *flags).out and "warning" not in err
    asked = cli("align", "-i", SAMPLE, "--refine", *flags)
    assert asked.out == out and f"--refine is ignored: {' '.join(flags)}" in asked.err


def test_a_pair_gets_the_same_probabilities_alone_and_among_others(cli, tmp_path):
    lines = cli("align", "-i", SAMPLE, "--output-format", "jsonl", "--save", tmp_path / "model").out.splitlines()
    model = sparkalign.load(tmp_path / "model")
    for pair, record in zip(PAIRS, map(json.loads, lines), strict=True):
        alone, more = model.score(*pair), model.score(*pair, threshold=0.1)
        assert alone.links == list(map(tuple, record["links"]))
        assert alone.probabilities == pytest.approx(record["probabilities"], abs=1e-4)
        assert alone.links == [link for link, p in zip(more.links, more.probabilities, strict=True) if p >= 0.55]


def test_a_saved_model_does_not_need_the_shipped_weights(cli, tmp_path, monkeypatch):
    links = cli("align", "-i", SAMPLE, "--save", tmp_path / "model").out
    monkeypatch.delattr(Network, "shipped")
    assert cli("decode", "-i", SAMPLE, "--load", tmp_path / "model").out == links
    cli("train", "-i", SAMPLE, "--init", tmp_path / "model", "-o", tmp_path / "more")


def test_a_version_1_model_refines_only_on_request(cli):
    decoding = "decode", "-i", SAMPLE, "--load", ROOT / "tests/stored/v1/model-recipe"
    out, err = cli(*decoding, "--refine")
    assert out != cli(*decoding).out and "no refiner of its own" in err


def test_the_size_follows_the_corpus_unless_chosen(cli):
    assert [size_for(pairs) for pairs in (1, 49_999, 50_000, 500_000)] == ["large", "large", "medium", "small"]
    flags = "align", "-i", SAMPLE, "--output-format", "jsonl"
    outputs = {size: cli(*flags, "--refiner-size", size).out for size in SIZES}
    assert len(set(outputs.values())) == len(SIZES) and cli(*flags).out == outputs["large"]
    assert "--refiner-size changes no link" in cli(*flags, "--model", "ibm1", "--refiner-size", "small").err
    assert sum(map(len, contents(ROOT / "sparkalign/model/refiner/weights").values())) < 1_000_000


def test_training_ends_on_the_aer_that_evaluate_gives(cli, tmp_path):
    err = cli("align", "-i", SAMPLE, "--gold", SAMPLE_GOLD, "-o", tmp_path / "links").err
    scores = json.loads(cli("evaluate", "--links", tmp_path / "links", "--gold", SAMPLE_GOLD, "--json").out)
    assert re.findall(r"AER (\S+)", err)[-1] == f"{scores['aer']:.4f}"


def with_filler_convention(folder, has_filler):
    """Write a corpus, and gold for 100 pairs that links a filler to the word before it. Return flags and all links."""
    (corpus, links), rng, gold = cipher_corpus(400), random.Random(0), []
    for number, ((_, right), true) in enumerate(zip(corpus, links, strict=True)):
        if has_filler(number):
            at = rng.randrange(len(right))
            right.insert(at + 1, "zz")
            true = {(i, j + (j > at)) for i, j in true} | {(i, at + 1) for i, j in true if j == at}
        gold.append(sorted(true))
    (folder / "gold").write_text("".join(" ".join(f"{i}-{j}" for i, j in line) + "\n" for line in gold[:100]))
    return ("-i", write_corpus(folder / "corpus", corpus), "--gold", folder / "gold"), gold


def test_fit_gold_learns_a_convention(cli, tmp_path):
    flags, gold = with_filler_convention(tmp_path, lambda _: True)

    def wrong(out):
        return sum(parse_links(line) != links for line, links in zip(out.splitlines()[100:], gold[100:], strict=True))

    out, err = cli("align", *flags, "--fit-gold", "--save", tmp_path / "model")
    assert wrong(out) < 30 and wrong(cli("align", *flags).out) > 100
    before, after = map(float, re.search(r"held out.*AER (\S+) before, (\S+) after", err).groups())
    assert after < 0.02 < before and "AER" not in err.split(" after")[-1]
    assert cli("decode", *flags[:2], "--load", tmp_path / "model").out == out

    for command in (["show", "--load"], ["report", "--load"], ["align", "--init"]):
        assert "was fitted to 100 pairs" in cli(*command, tmp_path / "model", *flags).err
    assert wrong(cli("align", "--init", tmp_path / "model", *flags[:2]).out) < 30


def test_a_fit_is_kept_only_if_it_helps_on_held_out_lines(cli, tmp_path):
    """Only the first fifth of the gold shows the convention, so a fit that has not seen it cannot get it right."""
    flags, _ = with_filler_convention(tmp_path, lambda number: not 20 <= number < 100)
    out, err = cli("align", *flags, "--fit-gold", "--tune-threshold")
    assert "the refiner stays as it was" in err and out == cli("align", *flags).out


@pytest.mark.parametrize("flag", ["--fit-gold", "--tune-threshold"])
@pytest.mark.parametrize("sure_lines", [0, 2])
def test_nothing_is_learned_from_gold_that_has_hardly_a_sure_link(flag, sure_lines, cli, tmp_path):
    flags, _ = with_filler_convention(tmp_path, lambda _: True)
    lines = (tmp_path / "gold").read_text().splitlines(keepends=True)
    (tmp_path / "gold").write_text("".join(lines[:sure_lines]) + "".join(lines[sure_lines:]).replace("-", "?"))
    out, err = cli("align", *flags, flag)
    assert "sure links, so its AER does not show" in err and out == cli("align", *flags).out


def test_a_threshold_is_tuned_only_if_the_gold_shows_a_real_gain(cli, tmp_path):
    flags, _ = with_filler_convention(tmp_path, lambda _: True)
    flags += "--model", "hmm", "--symmetrize", "posterior", "--threshold", 0.999
    default = cli("align", *flags).out
    assert cli("align", *flags, "--tune-threshold").out != default
    (tmp_path / "gold").write_text("".join((tmp_path / "gold").read_text().splitlines(keepends=True)[:5]))
    out, err = cli("align", *flags, "--tune-threshold")
    assert "the threshold stays at 0.999" in err and out == default


def test_fit_gold_gives_the_same_bytes_again_and_takes_a_named_model(cli, tmp_path):
    flags, _ = with_filler_convention(tmp_path, lambda _: True)
    for name in "ab":
        assert "stays" not in cli("train", *flags, "--fit-gold", "--model", "ibm2", "-o", tmp_path / name).err
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    assert json.loads((tmp_path / "a/manifest.json").read_text())["decoding"]["refine"]


def test_fit_gold_refuses_what_it_cannot_use(cli, file):
    flags = "align", "-i", SAMPLE, "--fit-gold"
    assert "Pass them with --gold" in cli(*flags, status=2).err
    assert "Drop --no-refine" in cli(*flags, "--gold", SAMPLE_GOLD, "--no-refine", status=2).err
    err = cli(*flags, "--gold", file("0-0\n\n\n\n\n0-0\n"), status=2).err
    assert "at least 5 sentence pairs, not 2" in err and "iteration" not in err
