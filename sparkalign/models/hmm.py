"""The jump HMM (Liang et al., section 2), optionally with jumps that depend on the word jumped from."""

import numpy as np

from sparkalign.kernels.fixed import UNIT
from sparkalign.models import hmm_kernels
from sparkalign.models.base import Model, Tables, View
from sparkalign.models.buckets import EXPOSURE, USES, reestimate
from sparkalign.models.grid_math import null_probabilities
from sparkalign.models.hmm_kernels import GENERAL

_JUMP_PRIOR = 50.0  # a word's own jumps outweigh the general ones once it has been left this often


class Hmm(Model):
    """tables["jumps"] is [rows, buckets]: the first jump, the last, any other, then those from word 1, 2, ..."""

    name = "hmm"
    schedule = "ibm1:5,hmm:5"
    rules = ("t", "viterbi")

    def initial_tables(self, longest_given: int, longest_generated: int) -> Tables:
        shape = GENERAL + 1 + self.settings.jump_words, self.settings.buckets
        return {"jumps": np.full(shape, 1 / self.settings.buckets)}

    def new_counts(self, tables: Tables, longest_given: int, longest_generated: int) -> np.ndarray:
        rows, buckets = tables["jumps"].shape
        return np.zeros((rows, 2, buckets), np.int64)

    def expect(self, view: View, tables: Tables, counts: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        counts = np.zeros((0, 0, 0), np.int64) if counts is None else counts
        return view.t, hmm_kernels.forward_backward(*self._arguments(view, tables), counts)

    def maximize(self, tables: Tables, counts: np.ndarray, iteration: int) -> Tables:
        pooled = counts / UNIT
        pooled[GENERAL] = counts[GENERAL:].sum(axis=0) / UNIT
        general = reestimate(tables["jumps"][GENERAL : GENERAL + 1], pooled[GENERAL : GENERAL + 1])
        pooled[GENERAL + 1 :, USES] += _JUMP_PRIOR * general
        pooled[GENERAL + 1 :, EXPOSURE] += _JUMP_PRIOR
        return {"jumps": reestimate(tables["jumps"], pooled)}

    def decode(self, view: View, tables: Tables, rule: str) -> np.ndarray:
        if rule == "t":
            return super().decode(view, tables, rule)
        return hmm_kernels.viterbi(*self._arguments(view, tables))

    def _arguments(self, view: View, tables: Tables) -> tuple[np.ndarray, ...]:
        null = null_probabilities(view.l, self.settings.null_probability)
        return view.t, view.l, view.m, view.given, tables["jumps"], null
