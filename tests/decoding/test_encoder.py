"""--encoder, with the real MiniLM. tests/end_to_end/test_cluster.py has it on executors."""

import json
import pickle
import shutil
import sys
import threading

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import sparkalign
from sparkalign.decoding.encoder.encoder import encoder_named
from sparkalign.engine import meter
from sparkalign.links.files import links_on_lines
from sparkalign.links.gold import GoldOptions, read_gold
from sparkalign.links.scores import score
from sparkalign.model.alignment import MODEL_NAMES
from tests.helpers import ROOT, SAMPLE, SAMPLE_GOLD, command, contents, parse_links

PAIRS = [tuple(line.split(" ||| ")) for line in SAMPLE.read_text().splitlines()]
# No word is in the sample, none is spelled like its translation, and the order differs.
UNSEEN = "Yesterday wolves ate mushrooms", "Pilze fraßen Wölfe gestern", [(0, 3), (1, 2), (2, 1), (3, 0)]
WITHOUT_TORCH = "import sys; sys.modules['torch'] = None; from sparkalign.__main__ import run; sys.exit(run())"


@pytest.fixture(scope="module")
def model():
    return sparkalign.train(SAMPLE, engine="inline")


@pytest.fixture(scope="module")
def saved(model, tmp_path_factory):
    model.save(folder := tmp_path_factory.mktemp("encoder") / "model")
    return folder


@pytest.fixture
def tiny(minilm, tmp_path):
    """Save an untrained model of some architecture, with the MiniLM's tokenizer."""
    import transformers

    def save(kind, **sizes):
        tokenizer = transformers.AutoTokenizer.from_pretrained(minilm)
        sizes = {"hidden_size": 8, "num_hidden_layers": 2, "num_attention_heads": 1, "vocab_size": 250_037} | sizes
        transformers.AutoModel.from_config(transformers.AutoConfig.for_model(kind, **sizes)).save_pretrained(
            tmp_path / kind
        )
        tokenizer.save_pretrained(tmp_path / kind)
        return tmp_path / kind

    return save


def probabilities(model, pair, **decoding):
    scored = model.score(*pair, threshold=0, **decoding)
    return np.reshape(scored.probabilities, (len(scored.left), len(scored.right)))


def test_it_links_words_that_the_model_has_never_seen(model, minilm):
    left, right, links = UNSEEN
    assert model.align(left, right, encoder=minilm) == links != model.align(left, right)


def test_cosines_are_those_of_the_whole_model_on_one_sentence_at_a_time(minilm):
    import transformers

    tokenizer, whole = (kind.from_pretrained(minilm) for kind in (transformers.AutoTokenizer, transformers.AutoModel))

    def vectors(words):
        layers = whole(**tokenizer(" ".join(words), return_tensors="pt"), output_hidden_states=True).hidden_states
        states = layers[8][0].detach().numpy()
        states = (states - states.mean(axis=0))[1:-1]
        return states / np.linalg.norm(states, axis=1, keepdims=True)

    pairs = [(("Bill", "met", "Paris"), ("Bill", "traf", "Paris", "gestern")), (("bill",), ("la", "facture"))]
    encoder = encoder_named(minilm)
    for (left, right), cosines in zip(pairs, encoder.cosines(pairs), strict=True):
        assert cosines.values[-1] == pytest.approx(vectors(left) @ vectors(right).T, abs=1e-4)
    assert encoder.network_name == "minilm" and not any(".8." in name for name in encoder.files.weights)


@given(
    st.lists(st.text(st.sampled_from("aZé1.'日本の。 \t\u200b\u0301\U0001f984\ue000▁") | st.characters(codec="utf-8")))
)
@example(["</s>", "<mask>", "", "日本", "の", "\u200b"])
def test_each_word_gets_only_pieces_of_its_own_text(minilm, words):
    tokenizer = encoder_named(minilm)._tokenizer
    pieces = tokenizer.pieces(words := words or ["a"])
    assert len(pieces.counts) == len(words) and pieces.counts.sum() == len(pieces.positions)
    assert (np.diff(pieces.positions) >= 0).all() and not {0, 1, 2, 250_001} & set(pieces.ids[1:-1])
    for word, positions in zip(words, np.split(pieces.positions, np.cumsum(pieces.counts)[:-1]), strict=True):
        if word.isascii() and word.isalnum():
            spelled = "".join(tokenizer._tokenizer.id_to_token(pieces.ids[at]) for at in positions)
            assert spelled.replace("▁", "") == word


def test_case_reaches_the_encoder(model, minilm):
    cased, lowered = (("The Bill", "Le projet"), ("the bill", "le projet"))
    assert (probabilities(model, cased) == probabilities(model, lowered)).all()
    assert (probabilities(model, cased, encoder=minilm) != probabilities(model, lowered, encoder=minilm)).any()


def test_a_pair_s_probabilities_do_not_depend_on_its_batch(model, minilm):
    together = model.score_many(PAIRS[:40], encoder=minilm, threshold=0.1)
    for pair, among_others in zip(PAIRS[:40], together, strict=True):
        alone = model.score(*pair, encoder=minilm, threshold=0.1)
        assert alone.links == among_others.links
        assert alone.probabilities == pytest.approx(among_others.probabilities, abs=1e-4)


def test_what_it_cannot_read_falls_back_and_is_counted(model, saved, minilm, cli, file, tmp_path):
    long, odd = ("the house " * 300, "la maison " * 300), ("the \U00012000 house", "la maison \u200b")
    assert model.align(*long, encoder=minilm, threshold=0.3) == model.align(*long, threshold=0.3)
    own, joined = probabilities(model, odd), probabilities(model, odd, encoder=minilm)
    assert (own[1] == joined[1]).all() and (own[:, 2] == joined[:, 2]).all() and own[0, 0] != joined[0, 0]

    pairs = [PAIRS[0], long, odd, ("", "rien"), odd, PAIRS[1]]
    text, summary = file("".join(f"{left} ||| {right}\n" for left, right in pairs)), tmp_path / "summary"
    out, err = cli("decode", "-i", text, "--load", saved, "--encoder", minilm, "--summary", summary)
    assert list(map(parse_links, out.splitlines())) == [model.align(*pair, encoder=minilm) for pair in pairs]
    assert (
        json.loads(summary.read_text())["encoder_fallbacks"] == {"pairs": 1, "words": 4} and "cannot spell (4)" in err
    )


def test_all_ways_in_give_the_same_links_and_the_model_is_unchanged(saved, minilm, cli, tmp_path):
    encoding, as_table = ("--encoder", minilm), ("--output-format", "parquet", "-o", tmp_path / "links.parquet")
    links = cli("align", "-i", SAMPLE, *encoding, "--save", tmp_path / "model").out
    assert contents(tmp_path / "model") == contents(saved) and links != cli("decode", "-i", SAMPLE, "--load", saved).out
    assert command("decode", "-i", "-", "--load", saved, *encoding, input=SAMPLE.read_text()).out == links
    cli("decode", "-i", SAMPLE, "--load", saved, *encoding, "--partitions", 3, *as_table)
    table = pq.read_table(tmp_path / "links.parquet").to_pydict()
    trained = pickle.loads(pickle.dumps(sparkalign.train(SAMPLE, encoder=minilm)))
    expected = list(map(parse_links, links.splitlines()))
    assert [[tuple(link.values()) for link in line] for line in table["links"]] == expected
    assert list(trained.align_many(PAIRS)) == expected and table["line"] == list(range(1, len(PAIRS) + 1))


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_it_works_with_every_model(name, minilm):
    trained = sparkalign.train(SAMPLE, name, iterations=2)
    assert trained.align("the hungry wolf", "le loup affamé", encoder=minilm) == [(0, 0), (1, 2), (2, 1)]


@pytest.mark.parametrize("stored", sorted(ROOT.glob("tests/stored/v*/model-recipe")), ids=lambda path: path.parent.name)
def test_it_works_with_models_of_every_format(stored, minilm):
    left, right, links = UNSEEN
    assert sparkalign.load(stored).align(left, right, encoder=minilm) == links


def test_a_stored_network_still_gives_its_links(minilm, cli):
    """It depends on the meaning of every feature."""
    stored = ROOT / "tests/stored/encoder"
    out = cli("decode", "-i", stored / "text.txt", "--load", stored / "model", "--encoder", minilm).out
    assert out == (stored / "links.txt").read_text()


def test_one_part_is_shared_among_the_cores_and_shows_progress(saved, minilm, cli, monkeypatch):
    import torch

    calls, before = set(), torch.get_num_threads()
    monkeypatch.setattr(meter, "LINE_SECONDS", 0)
    with encoder_named(minilm)._layers.model.register_forward_pre_hook(
        lambda *_: calls.add((threading.get_ident(), torch.get_num_threads()))
    ):
        err = cli("decode", "-i", SAMPLE, "--load", saved, "--encoder", minilm, "--threads", 2).err
    assert [threads for _, threads in calls] == [1, 1] and torch.get_num_threads() == before
    assert err.count(" to go") >= 3


def test_a_threshold_applies_and_is_saved_for_the_encoder(saved, minilm, cli, tmp_path):
    decoding = "decode", "-i", SAMPLE, "--encoder", minilm, "--load"
    strict = cli("align", "-i", SAMPLE, "--encoder", minilm, "--threshold", 0.95, "--save", tmp_path / "model").out
    assert strict == cli(*decoding, tmp_path / "model").out == cli(*decoding, saved, "--threshold", 0.95).out
    assert strict.count("-") < cli(*decoding, saved).out.count("-")


@pytest.mark.parametrize("flags", [["--no-refine"], ["--symmetrize", "union"]])
def test_a_flag_that_turns_it_off_is_named(flags, saved, cli):
    for program in (["decode", "--load", saved], ["align"]):
        out, err = cli(*program, "-i", SAMPLE, *flags, "--encoder", "never-loaded")
        assert out == cli(*program, "-i", SAMPLE, *flags).out and f"--encoder is ignored: {flags[0]}" in err


def test_only_the_flag_needs_torch(saved):
    program, decoding = [sys.executable, "-c", WITHOUT_TORCH], ("decode", "-i", SAMPLE, "--load", saved)
    assert command(*decoding, program=program).out == command(*decoding).out
    assert "pip install '.[encoder]'" in command(*decoding, "--encoder", "a", program=program, status=2).err


@pytest.mark.parametrize(("kind", "sizes"), [("xlm-roberta", {"max_position_embeddings": 34}), ("distilbert", {})])
def test_another_encoder_runs_from_a_folder_with_a_warning(kind, sizes, tiny, saved, cli, file):
    text = file("".join(f"{'the ' * words}||| le\n" for words in (29, 30, 31)))
    out, err = cli("decode", "-i", text, "--load", saved, "--encoder", tiny(kind, **sizes))
    assert out.count("\n") == 3 and "has not learned from" in err and ("too long for it (1)" in err) == bool(sizes)


def without_a_layer(folder):
    config = json.loads((folder / "config.json").read_text())
    (folder / "config.json").write_text(json.dumps(config | {"num_hidden_layers": 6}))


@pytest.mark.parametrize(
    ("kind", "sizes", "damage", "message"),
    [
        ("t5", {}, None, "sequence-to-sequence"),
        ("bert", {"vocab_size": 100}, None, "more pieces than its weights"),
        ("bert", {}, without_a_layer, "its weights lack"),
        ("bert", {}, lambda folder: [file.unlink() for file in folder.glob("token*")], "tokenizer"),
        ("bert", {}, lambda folder: (folder / "model.safetensors").write_text("cut"), "cannot be used"),
        ("bert", {}, shutil.rmtree, "cannot be used"),
    ],
)
def test_a_bad_encoder_is_refused_before_training(kind, sizes, damage, message, tiny, cli):
    folder = tiny(kind, **sizes)
    if damage:
        damage(folder)
    err = cli("align", "-i", SAMPLE, "--encoder", folder, status=2).err
    assert message in err and "iteration" not in err


def test_gold_is_scored_with_it(minilm, cli, tmp_path):
    err = cli("align", "-i", SAMPLE, "--encoder", minilm, "--gold", SAMPLE_GOLD, "-o", tmp_path / "links").err
    assert (
        err.split("refined links: AER ")[1][:6]
        in cli("evaluate", "--links", tmp_path / "links", "--gold", SAMPLE_GOLD).out
    )


def test_it_is_more_accurate_and_a_fit_is_saved_beside_the_model_s_own(corpora, minilm, cli, tmp_path):
    def aer(links):
        (tmp_path / "links").write_text(links)
        return score(links_on_lines(str(tmp_path / "links"), gold.lines), gold).aer

    gold, corpus = read_gold(GoldOptions(gold=str(corpora / "xlwa-es.gold"))), corpora / "xlwa-es.txt"
    (tmp_path / "test").write_text("".join(corpus.read_text().splitlines(keepends=True)[: len(gold.lines)]))
    fitting = "--encoder", minilm, "--gold", corpora / "xlwa-es-development.gold", "--fit-gold"
    cli("train", "-i", corpus, *fitting, "-o", tmp_path / "fitted")
    cli("train", "-i", corpus, "-o", tmp_path / "plain")
    (own, unused), (shipped, fitted) = (
        [cli("decode", "-i", tmp_path / "test", "--load", tmp_path / name, *flags) for name in ("plain", "fitted")]
        for flags in ([], ["--encoder", minilm])
    )
    assert aer(fitted.out) + 0.005 < aer(shipped.out) < aer(own.out) - 0.01
    assert unused.out == own.out and "used only under --encoder" in unused.err
