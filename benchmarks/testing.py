"""Train in this process, and score the model on gold links."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import sparkalign
from benchmarks.corpora import LANGUAGES
from sparkalign.corpus.opening import open_or_prepare
from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.choice import decoding_for
from sparkalign.decoding.decoder import Alignments, Decoder
from sparkalign.engine.run import Run, Running
from sparkalign.links.gold import Gold, GoldOptions
from sparkalign.links.scores import score
from sparkalign.model.settings import Decoding
from sparkalign.readers.reading import Reading
from sparkalign.runtime.options import Chosen
from sparkalign.training.validation import Validation


class Test(NamedTuple):
    corpus: Path
    tokens: Tokens  # of the gold's lines
    gold: Gold

    @classmethod
    def of(cls, corpora: Path, corpus: str, gold: str) -> "Test":
        path = corpora / f"{corpus}.txt"
        with Run(Running(engine="inline")) as run:
            validation = Validation(
                open_or_prepare(run, Reading(input=(str(path),))), GoldOptions(gold=f"{corpora / gold}.gold")
            )
        return cls(path, validation.tokens, validation.gold)

    def train(self, **options: Any) -> sparkalign.Aligner:
        return sparkalign.train(self.corpus, engine="inline", **options)

    def decoded(self, model: sparkalign.Aligner, **decoding: Any) -> Alignments:
        chosen = decoding_for(model._parameters, Chosen.of(Decoding, decoding))
        return Decoder(model._parameters, chosen, scored=True).decode_tokens(self.tokens)

    def aer(self, model: sparkalign.Aligner, **decoding: Any) -> float:
        return score(self.decoded(model, **decoding).links, self.gold).aer


def xl_wa(corpora: Path, part: str = "") -> list[Test]:
    return [Test.of(corpora, f"xlwa-{code}", f"xlwa-{code}{part}") for code in LANGUAGES]


def mean_aer(tests: list[Test], **options: Any) -> float:
    return float(np.mean([test.aer(test.train(**options)) for test in tests]))
