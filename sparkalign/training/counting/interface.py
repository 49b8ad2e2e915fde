"""What the loop, the E-step and the memory check ask of a way of counting."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.engine.interface import Blocks, Traffic
from sparkalign.model.alignment.model import View
from sparkalign.model.lexicon.table import PairCounts
from sparkalign.model.parameters import Parameters
from sparkalign.training.encoded_corpus import EncodedCorpus
from sparkalign.training.partitions import Task
from sparkalign.training.plan import Plan, Step
from sparkalign.training.warm_start import PriorCounts
from sparkalign.training.workload import Workload


class Need(NamedTuple):
    """Estimated bytes for the tables, beside what any process takes."""

    word_pairs: int
    driver: int
    executor: int  # which its cores share
    core: int
    remedy: str  # how to need less


def counted_pairs(cells: int, linked_only: bool = False) -> int:
    """About how many word pairs get a count: all that occur together, or only those of likely links."""
    return int(min(4 * cells, 17 * cells**0.6 if linked_only else 170 * cells**0.6))


class Counter(ABC):
    """One task's counts."""

    @abstractmethod
    def padded_batches(self) -> Iterator[tuple[PaddedBatch, tuple[View, View]]]: ...

    @abstractmethod
    def add(self, forward: np.ndarray, reverse: np.ndarray) -> None:
        """The link weights of the latest group."""

    @abstractmethod
    def sent(self) -> Blocks:
        """The counts since the last call."""


class Counting(ABC):
    """An instance plans one E-step on the driver, and travels to its tasks."""

    traffic: Traffic

    @abstractmethod
    def __init__(self, parameters: Parameters, step: Step, tasks: Sequence[Task]) -> None: ...

    @classmethod
    @abstractmethod
    def need(cls, workload: Workload, plan: Plan) -> Need: ...

    @classmethod
    @abstractmethod
    def prepared(cls, workload: Workload, plan: Plan, parameters: Parameters, prior: PriorCounts | None) -> Parameters:
        """With the table that the first iteration needs."""

    @classmethod
    @abstractmethod
    def constants(cls, parameters: Parameters) -> list[Any]:
        """The parts of the parameters that no iteration changes."""

    @abstractmethod
    def counter(self, corpus: EncodedCorpus, task: Task, parameters: Parameters) -> Counter: ...

    @abstractmethod
    def receiver(self) -> Any:
        """Takes in the totals of the counters' blocks."""

    @abstractmethod
    def pair_counts(self, receiver: Any, parameters: Parameters) -> PairCounts: ...
