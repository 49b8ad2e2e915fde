"""The recommended recipe: a joint HMM seeded by Model 1.

Its values were chosen on development data, except those for a toy corpus.
"""

import bisect
from dataclasses import replace

from sparkalign.model.settings import Decoding, Settings

RECIPE_DECODING = Decoding(symmetrize="posterior", threshold=0.5, combine="mean")  # without the refiner

BASE_RECIPE = Settings(
    schedule="ibm1:2,hmm:3,hmm:2",
    deduplicate=True,
    sample=20_000,
    agreement=True,
    null_remainder=False,
    prefix_lengths=(5, 3),
    wide_letters=True,
    spelling=0.1,
    smoothing=7,
    leave_one_out=1,
    jump_words=500,
    null_probability=0.15,
    prune=0.005,
)
_FEW_PAIRS = replace(BASE_RECIPE, smoothing=0.3, jump_prior=3)
# In a textbook's corpus one occurrence is all the evidence there is, and every word has a translation.
_TOY = replace(
    _FEW_PAIRS,
    schedule="ibm1:10,hmm:2",
    warm_up=3,
    prefix_lengths=(),
    smoothing=0.01,
    leave_one_out=0,
    null_probability=0.01,
)
_TOY_CELLS = 5_000
# The more text there is, the less help its words need.
BY_SIZE = (
    _TOY,
    _FEW_PAIRS,
    BASE_RECIPE,
    replace(BASE_RECIPE, prefix_lengths=(4,)),
    replace(BASE_RECIPE, prefix_lengths=(), schedule="ibm1:2,hmm:3,hmm:1"),
)
_LEAST_PAIRS = (0, 200, 50_000, 500_000)  # of each but the first


def recipe(pairs: int, cells: int) -> Settings:
    """Return the recipe's settings for a corpus of this size."""
    return BY_SIZE[0 if cells < _TOY_CELLS else bisect.bisect_right(_LEAST_PAIRS, pairs)]


def continued(settings: Settings, pairs: int, cells: int) -> Settings:
    """Return a model's settings for training on more text, of this size.

    The recipe's settings depend on the corpus's size. If the model has the recipe's, and the new text is in a larger
    class than the old, the larger class's settings are used.
    """
    old, new = replace(settings, keep_case=False, deduplicate=True), recipe(pairs, cells)
    if old not in BY_SIZE or BY_SIZE.index(new) <= BY_SIZE.index(old):
        return settings
    return replace(new, **{name: getattr(settings, name) for name in ("keep_case", "deduplicate", "prefix_lengths")})
