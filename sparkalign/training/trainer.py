"""What every training job on one corpus needs."""

from dataclasses import dataclass
from typing import NamedTuple

from sparkalign.corpus.stored import Corpus
from sparkalign.engine.base import Engine
from sparkalign.parameters import Parameters
from sparkalign.training.blocks import Summary
from sparkalign.training.data import Data, Share, select, share_out


class Outcome(NamedTuple):
    """Of one iteration."""

    parameters: Parameters
    summary: Summary
    job_seconds: float  # from the broadcast until the last count has arrived


@dataclass(frozen=True)
class Trainer:
    engine: Engine
    corpus: Corpus
    data: Data

    def ranks(self, sample: int = 0) -> range:
        """All usable pairs, or evenly spaced ones: at least `sample`, and under twice as many."""
        return range(0, self.corpus.pairs, max(self.corpus.pairs // sample, 1) if sample else 1)

    def tasks(self, sample: int = 0) -> list[list[Share]]:
        return share_out(select(self.corpus, self.ranks(sample)), self.engine.parallelism)
