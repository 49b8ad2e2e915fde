"""The recommended recipe: a joint HMM seeded by Model 1. Every value was chosen on development data."""

from sparkalign.settings import Decoding, Settings

RECIPE_DECODING = Decoding(symmetrize="posterior", threshold=0.5, combine="mean")


def recipe(pairs: int) -> Settings:
    """For a corpus of this many sentence pairs. The more text there is, the less help its words need."""
    return Settings(
        schedule="ibm1:2,hmm:3,hmm:2",
        sample=20_000,
        agreement=True,
        null_remainder=False,
        prefix_lengths=(5, 3) if pairs < 50_000 else (4,) if pairs < 500_000 else (),
        spelling=0.1,
        smoothing=7,
        leave_one_out=1,
        jump_words=500,
        jump_prior=20 if pairs < 200 else 0,
        null_probability=0.15,
        prune=0.005,
    )
