"""Every setting that can change a model or its links. Each is a flag, a key in --config and a keyword of `train`."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from sparkalign.links.symmetrize import METHODS
from sparkalign.runtime.options import Options, option

_RECIPE = "ingredients of the recommended recipe"
_CONVEX = "convex models"
_GRADIENT = "exponentiated gradient (i2cr1, i2cr2, i2cr)"
_POSITIONS = "position models"
_DECODING = "decoding"
REFINED_THRESHOLD = 0.55
ENCODER_THRESHOLD = 0.5
RULES = ("natural", "t", "td", "viterbi", "posterior", "hmm", "joint")


@dataclass(frozen=True)
class Settings(Options):
    """The settings that decide what training learns. A saved model records them."""

    schedule: str = option("", "model", "stages to chain, such as ibm1:5,hmm:5")
    agreement: bool = option(False, "model", "train the two directions jointly")
    keep_case: bool = option(False, "model", "do not lowercase words for look-up")

    deduplicate: bool = option(False, _RECIPE, "learn from a repeated pair once, and not from untranslated ones")
    prefix_lengths: tuple[int, ...] = option((), _RECIPE, "back t off to prefixes of these lengths; 0: none", least=0)
    wide_letters: bool = option(False, _RECIPE, "in a prefix, a Han or Hangul character counts as three letters")
    spelling: float = option(0.0, _RECIPE, "weight of the prior for similarly spelled words", least=0, most=1000)
    smoothing: float = option(0.0, _RECIPE, "counts that each row of t gives to its back-off", least=0, most=1e6)
    leave_one_out: float = option(0.0, _RECIPE, "occurrences that each word pair gives up", least=0, most=1)
    warm_up: int | None = option(
        None, _RECIPE, "first iterations without agreement; by default a seeding ibm1 stage's", least=0
    )
    null_remainder: bool = option(True, _RECIPE, "under agreement, count what the directions dispute for NULL")
    jump_words: int = option(0, _RECIPE, "most frequent words that learn their own HMM jumps", least=0, most=100_000)
    jump_prior: float = option(0.0, _RECIPE, "counts of a prior for HMM jumps to the next word", least=0, most=1e6)
    prune: float = option(0.0, _RECIPE, "skip links below this share of their pair's best link", least=0, most=0.5)
    sample: int = option(0, _RECIPE, "train all stages but the last on about this many pairs; 0: all", least=0)
    max_pairs: int = option(0, _RECIPE, "keep at most this many pairs of words and of prefixes; 0: no bound", least=0)

    null_probability: float | None = option(
        None, _POSITIONS, "constant p0 in place of 1/(l+1), or of fast-align's 0.08", least=0, most=0.99
    )
    buckets: int = option(11, _POSITIONS, "odd number of jump or offset buckets", least=3, most=101)
    diagonal_lambda: float = option(16.0, _POSITIONS, "sharpness of strict-ibm1's diagonal", least=0, most=40)
    pair_lambda: float = option(8.0, _POSITIONS, "diagonal λ of ibm2-hmm and convex-hmm", least=0, most=40)
    pair_theta: float | None = option(None, _POSITIONS, "their transition θ; by default 40 and 16", least=0, most=64)
    tension: float = option(4.0, _POSITIONS, "fast-align's starting tension", least=0, most=40)
    bayes_alpha: float = option(0.01, _POSITIONS, "fast-align's variational Bayes α; 0: plain EM", least=0, most=1e6)

    beta: float = option(0.5, _CONVEX, "β, the weight of t in the mean of t and d", least=0, most=1)
    d_exponent: float | None = option(
        None, _CONVEX, "exponent of d in i2cr3 and i2cr4; under 1-β they are strictly concave", least=0, most=1
    )
    power: float = option(-1.0, _CONVEX, "p of i2cr's mean; --power=-inf is the minimum", most=1)
    model1_term: bool = option(True, _CONVEX, "give i2cr the Model 1 term")
    strict_alpha: str = option("1", _CONVEX, "α of strict-ibm1", choices=("1", "d"))
    strict_beta: str = option("1-d", _CONVEX, "β of strict-ibm1", choices=("1", "1-d", "1-dice"))

    step_size: float = option(0.5, _GRADIENT, "γ", least=1e-9, most=1e6)
    batch_size: int = option(125, _GRADIENT, "sentence pairs in a mini-batch", least=1)
    eg_mode: str = option("mix", _GRADIENT, "a job for each pass, or for each mini-batch", choices=("mix", "sync"))
    shards: int = option(1, _GRADIENT, "K, the shards that mix averages; 1 is the paper's algorithm", least=1)
    log_offset: float = option(0.001, _GRADIENT, "λ in log'(z) = log(z + λ)", least=1e-6, most=1)

    seed: int = option(0, "model", "seed of --start random, and of the shuffling in gradient training", least=0)
    tolerance: float = option(
        0.0, "model", "end a stage when its objective rises by less than this share; 0: never", least=0, most=1
    )

    @property
    def prunes(self) -> bool:
        """Return whether the table holds only the pairs that earn counts, not all that occur together."""
        return any([self.prune, self.max_pairs, self.sample, self.leave_one_out, *self.prefix_lengths])

    @property
    def kernel_families(self) -> tuple[str, ...]:
        """Return whose kernels these settings call: the recipe's, or those of the schedule's models."""
        if self.prunes and self.agreement:
            return ("recipe",)
        return tuple(stage.partition(":")[0] for stage in self.schedule.split(","))


@dataclass(frozen=True)
class Decoding(Options):
    """The settings that decide how a trained model's probabilities become links."""

    symmetrize: str = option(
        "intersect", _DECODING, "such as grow-diag-final-and, or forward", choices=(*METHODS, "posterior")
    )
    rule: str = option("natural", _DECODING, "how one direction picks its links", choices=RULES)
    threshold: float = option(0.25, _DECODING, "least probability of a link", least=0, most=1)
    combine: str = option("product", _DECODING, "of a link's two posteriors", choices=("product", "mean"))
    refine: bool = option(False, _DECODING, "a small network gives the links their probabilities")
    encoder: str | None = option(
        None, _DECODING, "a Hugging Face encoder; better links, slowly", metavar="NAME|DIR", reads=True
    )

    def entries(self) -> dict[str, Any]:
        """Return the settings by name, without those that are not set."""
        return {name: value for name, value in asdict(self).items() if value is not None}

    @property
    def has_threshold(self) -> bool:
        """Return whether links are chosen by their posterior, so that `threshold` applies."""
        return "posterior" in (self.symmetrize, self.rule)

    def refined(self) -> "Decoding":
        """Return these settings with the refiner switched on, at its default threshold."""
        return replace(self, refine=True, symmetrize="posterior", threshold=REFINED_THRESHOLD)
