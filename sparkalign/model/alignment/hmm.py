"""The jump HMM (Liang et al., section 2), optionally with jumps that depend on the word jumped from."""

from collections.abc import Sequence

import numpy as np

from sparkalign.kernels.fixed import UNIT
from sparkalign.model.alignment import hmm_kernels
from sparkalign.model.alignment.buckets import EXPOSURE, USES, reestimate
from sparkalign.model.alignment.fused import HmmInputs
from sparkalign.model.alignment.grid_math import null_probabilities
from sparkalign.model.alignment.hmm_kernels import GENERAL, Chain
from sparkalign.model.alignment.model import Model, Positional, View
from sparkalign.model.settings import Settings

_WORD_PRIOR = 50.0  # a word's own jumps outweigh the general ones once it has been left this often
_PRIOR_DECAY, _PRIOR_FLOOR = 0.25, 0.05  # the shape of --jump-prior around a jump of +1


class Hmm(Model):
    """The HMM of Liang et al., equation 1, in which a word's position depends on the last linked word's.

    positional["jumps"] is [rows, buckets]: the first jump, the last, any other, then those from word 1, 2, ...
    """

    name = "hmm"
    schedule = "ibm1:5,hmm:5"
    rules = ("t", "viterbi")
    own_settings = ("buckets", "null_probability", "jump_words", "jump_prior")
    fused_loop = "hmm"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._band = (0,) * (settings.buckets - 2)
        self.never_falls = not (settings.jump_words or settings.jump_prior)  # the objective leaves a prior out

    def initial_positional(self, longest_given: int, longest_generated: int) -> Positional:
        """Return uniform jumps, or under --jump-prior ones that favour the next word."""
        weights = np.ones(self.settings.buckets)
        if self.settings.jump_prior:
            weights = np.maximum(_PRIOR_DECAY ** np.abs(np.arange(len(weights)) - len(weights) // 2 - 1), _PRIOR_FLOOR)
        return {"jumps": np.tile(weights / weights.sum(), (GENERAL + 1 + self.settings.jump_words, 1))}

    def carried(self, saved: Positional, fresh: Positional, saved_ids: np.ndarray) -> Positional:
        """Return the saved jumps. A word without a saved row of its own gets the general one."""
        if "jumps" not in saved:
            return fresh
        rows = np.minimum(np.arange(len(fresh["jumps"])), GENERAL)
        word_rows = GENERAL + saved_ids[1 : self.settings.jump_words + 1]
        rows[GENERAL + 1 :][: len(word_rows)] = np.where(word_rows < len(saved["jumps"]), word_rows, GENERAL)
        return {"jumps": saved["jumps"][rows]}

    def new_counts(self, positional: Positional, longest_given: int, longest_generated: int) -> np.ndarray:
        """Return zeroed uses and exposures, [rows, 2, buckets]."""
        rows, buckets = positional["jumps"].shape
        return np.zeros((rows, 2, buckets), np.int64)

    def expect(self, view: View, positional: Positional, counts: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Take the E-step by forward-backward over Liang et al.'s equation 1, which also counts the jumps."""
        counts = np.zeros((0, 0, 0), np.int64) if counts is None else counts
        return view.t, hmm_kernels.forward_backward(self._chain(view, positional), counts, self._band)

    def fused_inputs(self, positional: Sequence[Positional], counts: Sequence[np.ndarray] = ()) -> HmmInputs:
        """Return each direction's jump weights, with the jump counts to add to."""
        return HmmInputs.of(self.settings, [direction["jumps"] for direction in positional], counts)

    def maximize(self, positional: Positional, counts: np.ndarray, iteration: int) -> Positional:
        """Take the M-step for the buckets c(·) of Liang et al., section 2, as buckets.py describes.

        The general row pools all words' counts, and is the prior of each word's own row.
        """
        pooled = counts / UNIT
        pooled[GENERAL] = counts[GENERAL:].sum(axis=0) / UNIT
        pooled[: GENERAL + 1, USES] += self.settings.jump_prior * self.initial_positional(0, 0)["jumps"][0]
        pooled[: GENERAL + 1, EXPOSURE] += self.settings.jump_prior
        general = reestimate(positional["jumps"][GENERAL : GENERAL + 1], pooled[GENERAL : GENERAL + 1])
        pooled[GENERAL + 1 :, USES] += _WORD_PRIOR * general
        pooled[GENERAL + 1 :, EXPOSURE] += _WORD_PRIOR
        return {"jumps": reestimate(positional["jumps"], pooled)}

    def new_text_share(self, new: np.ndarray, total: np.ndarray) -> np.ndarray:
        """Return the new text's share of all words for the general rows, and of one word's count for its row."""
        by_word = (new / (total + _WORD_PRIOR))[1 : self.settings.jump_words + 1]
        general = np.full(GENERAL + 1, new.sum() / total.sum())
        unused = np.zeros(self.settings.jump_words - len(by_word))
        return np.concatenate([general, by_word, unused])[:, None]

    def decode(self, view: View, positional: Positional, rule: str) -> np.ndarray:
        """Return the Viterbi alignment, or under the rule "t" each word's best t."""
        if rule == "t":
            return super().decode(view, positional, rule)
        return hmm_kernels.viterbi(self._chain(view, positional))

    def _chain(self, view: View, positional: Positional) -> Chain:
        null = null_probabilities(view.l, self.settings.null_probability)
        return Chain(view.t, view.l, view.m, view.given, positional["jumps"], null)
