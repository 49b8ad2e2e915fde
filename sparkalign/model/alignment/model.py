"""The interface of a model. It sees one direction of one batch at a time, and knows nothing of Spark or files."""

from collections.abc import Sequence
from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from sparkalign.model.alignment.by_word import GeometricForm
from sparkalign.model.alignment.fused import HmmInputs
from sparkalign.model.alignment.grid_math import best_positions, normalize
from sparkalign.model.lexicon.lexicon import Lexicon
from sparkalign.model.lexicon.table import PairCounts, Table
from sparkalign.model.settings import Settings

BACK_OFF_SETTINGS = ("smoothing", "prefix_lengths", "wide_letters", "spelling")

Positional: TypeAlias = dict[str, np.ndarray]  # one direction's parameters other than t, each float64 [rows, columns]


class View(NamedTuple):
    """One direction of a padded batch, in which l given words e generate m words f."""

    t: np.ndarray  # float32 [M + 1, L + 1, lanes]: t(f_j|e_i); 0 in row 0 and in padding
    l: np.ndarray  # float32 [WIDTH]
    m: np.ndarray  # float32 [WIDTH]
    given: np.ndarray  # int32 [L + 1, WIDTH]: the vocabulary ids of e
    dice: np.ndarray | None = None  # like t, for a model that asks for it


class Model:
    """The base of all alignment models. Its defaults let each generated word pick its position independently.

    EM's E-step is `expect` and then `count`. Its M-step is `maximize` for the positional parameters, and
    `estimate_lexicon` for t.
    """

    name: ClassVar[str]
    schedule: ClassVar[str]  # what --model runs
    rules: ClassVar[tuple[str, ...]] = ("t", "td")  # decoding rules beside "natural" and "posterior"
    flat_start: ClassVar[bool] = False  # t starts constant, not at 1 / |D(e)|
    is_convex: ClassVar[bool] = False  # its objective is concave, so every start leads to the same optimum
    listed: ClassVar[bool] = True  # users may ask for it by name
    own_settings: ClassVar[tuple[str, ...]] = ()  # the settings that it always reads
    by_gradient: ClassVar[bool] = False  # it is trained through `subgradient`, and not by EM
    # The family of compiled loops that can run it over many batches in one call, from its `fused_inputs`. Without
    # one, training and decoding call its methods from Python for each batch. The bytes are the same either way.
    fused_loop: ClassVar[Literal["hmm"] | None] = None
    # These three may depend on the settings.
    needs_dice = False
    is_bayesian = False  # t is something other than relative frequencies
    never_falls = True  # the update is true EM, which cannot lower the objective

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def reads(self) -> set[str]:
        """Return the settings that can change this stage's result. A user who sets any other is warned."""
        unread = set() if self.settings.prefix_lengths else {"wide_letters"}
        return {*self.own_settings, *BACK_OFF_SETTINGS, "leave_one_out", "prune", "max_pairs"} - unread

    def initial_positional(self, longest_given: int, longest_generated: int) -> Positional:
        """Return the positional parameters that training starts from, for sentences up to these lengths."""
        return {}

    def carried(self, saved: Positional, fresh: Positional, saved_ids: np.ndarray) -> Positional:
        """Return `fresh` with what a saved model has of it. `saved_ids` [words] are its ids of our given words."""
        return {name: saved.get(name, values) for name, values in fresh.items()}

    def floored(self, positional: Positional, share: float) -> Positional:
        """Raise each probability to this share of its uniform value, if training could have let it vanish."""
        return positional

    def new_counts(self, positional: Positional, longest_given: int, longest_generated: int) -> np.ndarray:
        """Return zeroed fixed-point counts for the positional parameters."""
        return np.zeros((0, 0), np.int64)

    def distortion(self, view: View, positional: Positional) -> np.ndarray:
        """Return d for every cell, in a shape that broadcasts against view.t."""
        raise NotImplementedError

    def scores(self, view: View, positional: Positional) -> np.ndarray:
        """Return the natural decoding score of every cell, by default t·d. This may overwrite view.t."""
        return np.multiply(view.t, self.distortion(view, positional), out=view.t)

    def expect(self, view: View, positional: Positional, counts: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Take the E-step: return link posteriors shaped like view.t, and each lane's objective.

        By default the posteriors are the normalized scores (Simion 2015, figure 2.2, lines 13 to 19). This may
        overwrite view.t.

        Counts that link posteriors do not determine are added here, unless `counts` is None.
        """
        posteriors = self.scores(view, positional)
        return posteriors, normalize(posteriors)

    def count(self, view: View, posteriors: np.ndarray, positional: Positional, counts: np.ndarray) -> None:
        """Add the counts that follow from the (agreed) posteriors, and scale these in place to counts for t."""

    def maximize(self, positional: Positional, counts: np.ndarray, iteration: int) -> Positional:
        """Take the M-step for the positional parameters, from all tasks' counts as float64.

        `iteration` counts from 0 within the stage.
        """
        return positional

    def new_text_share(self, new: np.ndarray, total: np.ndarray) -> np.ndarray:
        """Return the new text's share of each positional row's evidence, [rows or 1, 1].

        `new` and `total` are the given words' counts in the new text and in all text.
        """
        return np.full((1, 1), new.sum() / total.sum())

    def counts_behind(self, table: Table) -> np.ndarray:
        """Return the counts that the M-step made a word table from, float64 [slots, 2]."""
        return table.counts()

    def estimate_lexicon(self, lexicon: Lexicon, counts: PairCounts) -> Lexicon:
        """Take the M-step for t: count(e, f) / count(e) (Simion 2015, figure 2.2, line 27), with any smoothing."""
        return lexicon.estimate(counts, self.settings)

    def subgradient(self, view: View, positional: Positional, d_gradient: np.ndarray, batch_size: int) -> np.ndarray:
        """Overwrite view.t with each cell's part of ∇t, add to the fixed-point ∇d, and return each lane's objective.

        Only a model that is trained `by_gradient` has this. `batch_size` is the number of pairs in the mini-batch.
        """
        raise NotImplementedError

    def fused_inputs(self, positional: Sequence[Positional], counts: Sequence[np.ndarray] = ()) -> HmmInputs:
        """Return both directions' positional parameters, and any counts to add to, as its `fused_loop` takes them."""
        raise NotImplementedError

    def geometric_form(self) -> GeometricForm | None:
        """Return its objective if that has this form, so that by_word.py can take its E-step in a full table."""
        return None

    def decode(self, view: View, positional: Positional, rule: str) -> np.ndarray:
        """Return the given position of each generated word, 0 for NULL, as float32 [M + 1, WIDTH].

        This may overwrite view.t.
        """
        if rule == "t":
            return best_positions(view.t)
        if rule == "td":
            return best_positions(view.t * self.distortion(view, positional))
        return best_positions(self.scores(view, positional))
