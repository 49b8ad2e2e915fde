"""The recommended recipe: a joint HMM seeded by Model 1. Every value was chosen on development data."""

from dataclasses import replace

from sparkalign.model.settings import Decoding, Settings

RECIPE_DECODING = Decoding(symmetrize="posterior", threshold=0.5, combine="mean")  # without the refiner

USUAL_RECIPE = Settings(
    schedule="ibm1:2,hmm:3,hmm:2",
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
_FEW_PAIRS = replace(USUAL_RECIPE, smoothing=0.3, jump_prior=3)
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
    USUAL_RECIPE,
    replace(USUAL_RECIPE, prefix_lengths=(4,)),
    replace(USUAL_RECIPE, prefix_lengths=(), schedule="ibm1:2,hmm:3,hmm:1"),
)
_LEAST_PAIRS = (0, 200, 50_000, 500_000)  # of each but the first


def recipe(pairs: int, cells: int) -> Settings:
    """For a corpus of this size."""
    return BY_SIZE[0 if cells < _TOY_CELLS else sum(pairs >= least for least in _LEAST_PAIRS)]


def continued(settings: Settings, pairs: int, cells: int) -> Settings:
    """A model's settings for more text, of this size. The recipe outgrows those that it had for very little."""
    own, new = replace(settings, keep_case=False), recipe(pairs, cells)
    if own not in BY_SIZE or BY_SIZE.index(new) <= BY_SIZE.index(own):
        return settings
    return replace(new, keep_case=settings.keep_case, prefix_lengths=settings.prefix_lengths)
