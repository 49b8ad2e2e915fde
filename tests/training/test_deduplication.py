import json
import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparkalign
from sparkalign.corpus import repeats
from sparkalign.corpus.pair_keys import keys_of
from sparkalign.engine.inline import InlineEngine
from sparkalign.model import store
from sparkalign.storage.locations import Location
from tests.helpers import cipher_corpus, contents, parse_links, t_table, tokens_of, train, write_corpus

CLEAN, TRUE_LINKS = cipher_corpus(600, words=300)
COPIES = cipher_corpus(3000, words=300, seed=1)[0]
NOISES = {
    "repeats": CLEAN * 3,
    "repeats in capitals, with numbers": [([f"{k}.", *map(str.upper, a)], [*b, "!"]) for k, (a, b) in enumerate(CLEAN)],
    "numbers alone": [([str(k), "%"], [f"{k},0"]) for k in range(3000)],
    "addresses": [([f"https://example.org/en/{k}"], [f"www.example.fr/page{k}"]) for k in range(3000)],
    "copies": [(left, left) for left, _ in COPIES],
    "copies of a part": [(right, right[1:]) for _, right in COPIES],
}


def learned(parameters):
    return t_table(parameters), t_table(parameters, 1), parameters.positional[0]["jumps"].tolist(), parameters.settings


@pytest.mark.parametrize("kind", NOISES)
def test_noise_adds_no_evidence(kind, cli, tmp_path):
    text = write_corpus(tmp_path / "text", CLEAN + NOISES[kind])
    out = cli("align", "-i", text, "--save", tmp_path / "model", "--summary", tmp_path / "summary").out.splitlines()
    summary, noisy = json.loads((tmp_path / "summary").read_text()), store.load(Location.of(str(tmp_path / "model")))
    assert summary["repeats" if kind.startswith("repeats") else "untranslated"] == len(NOISES[kind])
    assert {iteration["pairs"] for iteration in summary["iterations"]} == {len(CLEAN)}
    assert len(out) == summary["pairs"] == len(CLEAN) + len(NOISES[kind])
    assert np.mean([set(parse_links(line)) == links for line, links in zip(out, TRUE_LINKS, strict=False)]) > 0.9
    if "capitals" not in kind:
        assert learned(noisy) == learned(train(CLEAN))


def test_lines_that_training_leaves_out_still_get_their_links(cli, tmp_path):
    text = write_corpus(tmp_path / "text", [*CLEAN, CLEAN[0], (["ada", "lovelace"], ["ada", "lovelace"])])
    out = cli("align", "-i", text).out.splitlines()
    assert out[-2:] == [out[0], "0-0 1-1"]


@pytest.mark.parametrize(
    "noise",
    [
        [([f"item{k}"], [f"article{k}"]) for k in range(3000)],
        [(["accept", "cookies"], right) for _, right in COPIES],
        [(left, ["accepter"]) for left, _ in COPIES],
    ],
    ids=["numbers in words", "one left side", "one right side"],
)
def test_one_side_has_a_bounded_number_of_partners(noise):
    assert train(CLEAN + noise).history[-1]["pairs"] == len(CLEAN) + repeats.MOST_VARIANTS


@pytest.mark.parametrize("options", [{}, {"deduplicate": False}, {"schedule": "ibm1:2,ibm2:1"}], ids=str)
def test_the_model_does_not_depend_on_the_order_of_the_lines_or_on_the_cuts(options, tmp_path):
    pairs = CLEAN + NOISES["repeats in capitals, with numbers"] + CLEAN[:50]
    models = [
        train(random.Random(parts).sample(pairs, len(pairs)), sample=100, partitions=parts, threads=parts, **options)
        for parts in (1, 3)
    ]
    assert 100 <= models[0].history[0]["pairs"] < 200
    assert t_table(models[0]) == t_table(models[1])


def test_the_flag_turns_it_off_and_named_models_count_every_line():
    pairs = CLEAN * 2 + NOISES["copies"][:100]
    for options, counted in [({"deduplicate": False}, 1300), ({"model": "hmm"}, 1300), ({}, 600)]:
        assert train(pairs, iterations=1, **options).history[-1]["pairs"] == counted
    assert train(pairs, model="ibm1", deduplicate=True).history[-1]["pairs"] == 600


def test_the_recipes_size_is_chosen_by_the_distinct_pairs():
    assert train(CLEAN[:150] * 9).settings == train(CLEAN[:150]).settings != train(CLEAN).settings


@pytest.mark.parametrize(
    "spell", [lambda word: str(hash(word) % 10**6), lambda word: f"w{hash(word) % 10**6}", " ".join]
)
def test_text_of_ids_or_letters_loses_only_its_exact_repeats(spell):
    pairs = [[" ".join(map(spell, side)) for side in pair] for pair in CLEAN]
    assert train(pairs * 2, iterations=1).history[-1]["pairs"] == len(CLEAN)


def test_text_in_one_language_is_warned_of_and_text_of_copies_alone_is_still_learned(caplog):
    assert train(NOISES["copies"][:900]).history[-1]["pairs"] == 900
    train(NOISES["copies"][:900] + CLEAN[:100])
    assert "900 pairs have no words, or nearly the same on both sides" in caplog.text


def test_a_start_model_is_carried_over_to_the_words_of_all_lines():
    pairs = CLEAN + [(["zz"] * 9, ["zz"])] * 200  # which would have the lowest ids
    model = sparkalign.train(pairs, "ibm1", start=sparkalign.train(pairs), iterations=1)
    assert np.mean([set(model.align(*pair)) == links for pair, links in zip(CLEAN, TRUE_LINKS, strict=True)]) > 0.9


def test_a_part_of_a_text_with_repeats_is_known_to_its_model(caplog):
    noise = NOISES["repeats in capitals, with numbers"]
    model = sparkalign.train(CLEAN + noise)
    sparkalign.train(noise[:300], init=model)
    assert "already holds this text" in caplog.text


def test_threads_that_are_short_of_memory_go_in_rounds_to_the_same_model(cli, monkeypatch, tmp_path):
    text = write_corpus(tmp_path / "text", CLEAN * 2 + NOISES["copies"])
    cli("train", "-i", text, "-o", tmp_path / "once", "--partitions", 3)
    monkeypatch.setattr(repeats, "machine_memory", lambda: 400_000)
    cli("train", "-i", text, "-o", tmp_path / "rounds", "--partitions", 3)
    assert contents(tmp_path / "once") == contents(tmp_path / "rounds")


@given(st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=1, max_size=60), st.integers(1, 5))
def test_the_job_keeps_what_a_dictionary_would(rows, pieces):
    best = {}
    for line, (key, variant, tie) in enumerate(rows):
        best[key, variant] = min(best.get((key, variant), (tie, line)), (tie, line))
    wanted = {line for (key, variant), (_, line) in best.items() if sum(k == key and v < variant for k, v in best) < 2}
    records = repeats.records_of(np.arange(len(rows)), *np.array(rows, np.uint64).T << np.uint64(61))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(repeats, "MOST_VARIANTS", 2)
        engine = InlineEngine(2)
        is_kept, made = repeats.kept_lines(engine, lambda piece: piece, np.array_split(records, pieces), len(rows))
        engine.close()
    assert (set(np.flatnonzero(is_kept)), made) == (wanted, len(rows))


WORDS = ["the", "The", "cat", "caf\u00e9", "cafe\u0301", "猫", "=1+1", "12", "3rd", ".", "\x00", "a@b.org", "xy.com/"]
FORMS = dict(zip(WORDS, ["the", "the", "cat", "café", "café", "猫"], strict=False))


@given(st.lists(st.tuples(*[st.lists(st.sampled_from(WORDS), min_size=1, max_size=4)] * 2), min_size=30, max_size=60))
def test_pairs_have_one_key_exactly_if_they_have_the_same_words_of_their_own(pairs):
    keys, own = keys_of(tokens_of(pairs)), []
    for pair, is_translation in zip(pairs, keys.is_translation, strict=True):
        sides = [[FORMS[token] for token in side if token in FORMS] for side in pair]
        own.append(tuple(tuple(sorted(w for w in side if w not in other)) for side, other in (sides, sides[::-1])))
        assert is_translation == all(len(words) > len(side) / 4 for words, side in zip(own[-1], sides, strict=True))
    assert len(Counter(zip(own, keys.pairs.tolist(), strict=True))) == len(set(own)) == len(set(keys.pairs.tolist()))
