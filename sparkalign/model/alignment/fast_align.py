"""The diagonal Model 2 of Dyer, Chahuneau and Smith (2013): variational Bayes and a learned tension."""

from dataclasses import replace

import numpy as np

from sparkalign.kernels.cells import as_cells
from sparkalign.kernels.fixed import UNIT, fixed_sum
from sparkalign.kernels.jit import kernel
from sparkalign.kernels.lanes import absolute, every, inverse, load
from sparkalign.model.alignment.grid_math import diagonal, null_probabilities
from sparkalign.model.alignment.model import BACK_OFF_SETTINGS, Model, Positional, View
from sparkalign.model.lexicon.lexicon import Lexicon
from sparkalign.model.lexicon.table import FORWARD, LEAST_REST, REVERSE, PairCounts, Table
from sparkalign.model.settings import Settings

_STEPS, _STEP_SIZE, _TENSION_RANGE = 8, 20.0, (0.1, 14.0)
_FLAT = 1e-6  # up to this tension the series are 0 / 0 or rounding noise, and Z is the number of positions


class FastAlign(Model):
    """Model 2 with a diagonal d, whose one parameter is the tension.

    Its E-step is Model 2's (Simion 2015, figure 2.2) with that d. positional["tension"] is [1, 1].
    Counts are [M + 1, L + 1]: the pairs of each size, at [0, 0] Σ |i/l - j/m|, and at [0, 1] the linked words.
    """

    name = "fast-align"
    schedule = "fast-align:5"
    own_settings = ("tension", "bayes_alpha", "null_probability")
    flat_start = True
    never_falls = False  # the tension takes fixed steps, and variational Bayes climbs another function
    default_null: float | None = 0.08
    first_position = 1  # of the generated words, in the observed distance

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.is_bayesian = settings.bayes_alpha > 0

    def reads(self) -> set[str]:
        """Return the settings that it reads. Variational Bayes is its own smoothing, and reads no back-off's."""
        return super().reads() - set(BACK_OFF_SETTINGS if self.is_bayesian else ())

    def initial_positional(self, longest_given: int, longest_generated: int) -> Positional:
        """Return the starting --tension."""
        return {"tension": np.full((1, 1), self.settings.tension)}

    def new_counts(self, positional: Positional, longest_given: int, longest_generated: int) -> np.ndarray:
        """Return zeroed counts with an entry for each size of pair."""
        return np.zeros((longest_generated + 1, longest_given + 1), np.int64)

    def distortion(self, view: View, positional: Positional) -> np.ndarray:
        """Return the diagonal d at the present tension."""
        null = self.default_null if self.settings.null_probability is None else self.settings.null_probability
        return diagonal(view.t, view.l, view.m, positional["tension"][0, 0], null_probabilities(view.l, null))

    def count(self, view: View, posteriors: np.ndarray, positional: Positional, counts: np.ndarray) -> None:
        """Count the pairs' sizes, and the posteriors' distance from the diagonal."""
        _count(posteriors, view.l, view.m, self.first_position, counts)

    def maximize(self, positional: Positional, counts: np.ndarray, iteration: int) -> Positional:
        """Take the M-step for the tension: gradient steps that bring the expected distance to the observed one."""
        if iteration == 0:  # the first posteriors only mirror the prior
            return positional
        m, l = np.nonzero(counts[1:])
        pairs, m = counts[1:][m, l], m + 1
        words, tension = (pairs * m).sum(), positional["tension"][0, 0]
        observed = counts[0, 0] / UNIT / words
        # The posteriors put some words on NULL, where no distance is observed or should be expected.
        linked = counts[0, 1] / UNIT / words
        for _ in range(_STEPS):
            expected = (pairs * self.expected_distances(l, m, tension, linked)).sum() / words
            tension = np.clip(tension + _STEP_SIZE * (expected - observed), *_TENSION_RANGE)
        return {"tension": np.full((1, 1), tension)}

    def expected_distances(self, l: np.ndarray, m: np.ndarray, tension: float, linked: float) -> np.ndarray:
        """Return Σ_j E|i/l - j/m| under the prior, for pairs of each size in which a share `linked` is not NULL."""
        return linked * _diagonal_sums(l, m, tension, False)

    def counts_behind(self, table: Table) -> np.ndarray:
        """Invert `estimate_lexicon`, by Newton's method on ψ from the starting point of Minka (2000), appendix C."""
        from scipy.special import digamma, polygamma

        if not (alpha := self.settings.bayes_alpha):
            return table.counts()
        rows, counts = (table.index.left(), table.index.right), np.zeros((len(table.index), 2))
        for direction, other in ((FORWARD, REVERSE), (REVERSE, FORWARD)):
            mass, slots = table.mass[direction], np.flatnonzero(table.t[:-1, direction])
            totals = mass + alpha * np.bincount(rows[direction], rows[other] > 0, len(mass))
            wanted = np.log(table.t[slots, direction].astype(np.float64)) + digamma(totals)[rows[direction][slots]]
            pseudo = np.where(wanted >= -2.22, np.exp(wanted) + 0.5, -1 / np.minimum(wanted + np.euler_gamma, -1))
            for _ in range(4):
                pseudo -= (digamma(pseudo) - wanted) / polygamma(1, pseudo)
            counts[slots, direction] = np.maximum(pseudo - alpha, 0)
        return counts if table.kept is None else counts / np.maximum(table.kept, 1e-30)[:, None]

    def estimate_lexicon(self, lexicon: Lexicon, counts: PairCounts) -> Lexicon:
        """Take the M-step t = exp(ψ(count + α) - ψ(Σ (count + α))) over each row's pairs, without renormalizing."""
        from scipy.special import digamma  # slow to import, and no other model needs it

        lexicon = super().estimate_lexicon(lexicon, counts)
        table, alpha = lexicon.tables[0], self.settings.bayes_alpha
        if alpha == 0:
            return lexicon
        rows, t = (table.index.left(), table.index.right), np.zeros_like(table.t)
        for direction, other in ((FORWARD, REVERSE), (REVERSE, FORWARD)):
            generated = rows[other] > 0
            row = rows[direction][generated]
            pseudo = table.t[:-1, direction][generated] * table.mass[direction][row].astype(np.float64) + alpha
            t[:-1, direction][generated] = np.exp(digamma(pseudo) - digamma(np.bincount(row, pseudo))[row])
        rest = tuple(np.full_like(rest, LEAST_REST) for rest in table.rest)  # also for rows whose counts are all 0
        return lexicon.with_word_table(replace(table, t=t, rest=rest))


class ProgramWithTension(FastAlign):
    """The model of the fast_align program under -o, for its drop-in. The tension depends on two of its slips."""

    name = "fast_align-o"
    listed = False
    default_null = None
    first_position = 0

    def expected_distances(self, l: np.ndarray, m: np.ndarray, tension: float, linked: float) -> np.ndarray:
        """Return the distances as the program does: with l and m swapped in Z, and no allowance for NULL."""
        return _diagonal_sums(l, m, tension, True)


class Program(ProgramWithTension):
    """The model of the fast_align program without -o, whose tension is fixed."""

    name = "fast_align"

    def maximize(self, positional: Positional, counts: np.ndarray, iteration: int) -> Positional:
        """Leave the tension as it is."""
        return positional


@kernel
def _count(grid: np.ndarray, l: np.ndarray, m: np.ndarray, first_position: int, counts: np.ndarray) -> None:
    posteriors, given_step, generated_step = as_cells(grid), inverse(load(l)), inverse(load(m))
    for j in range(1, grid.shape[0]):
        distance, linked = every(0), every(0)
        for i in range(1, grid.shape[1]):
            distance += posteriors[j, i] * absolute(i * given_step - (j - 1 + first_position) * generated_step)
            linked += posteriors[j, i]
        counts[0, 0] += fixed_sum(distance)
        counts[0, 1] += fixed_sum(linked)
    for lane in range(len(l)):
        counts[int(m[lane]), int(l[lane])] += l[lane] > 0


@kernel
def _diagonal_sums(l: np.ndarray, m: np.ndarray, tension: float, swap_normalizer: bool) -> np.ndarray:
    """Return Σ_j Σ_i |i/l - j/m| exp(-tension |i/l - j/m|) / Z(j) for each size.

    Dyer et al. sum Z as two geometric series.

    fast_align's own program calls Z with l and m swapped, and its drop-in must do the same.
    """
    sums = np.zeros(len(l))
    for size in range(len(l)):
        given, generated = (m[size], l[size]) if swap_normalizer else (l[size], m[size])
        ratio = np.exp(-tension / given)
        for j in range(1, m[size] + 1):
            below = j * given // generated
            above = ratio ** (given - below) if below <= given else 0.0
            z = np.exp(-tension * abs((below + 1) / given - j / generated)) * (1 - above)
            z += np.exp(-tension * abs(below / given - j / generated)) * (1 - ratio**below)
            weighted = 0.0
            for i in range(1, l[size] + 1):
                distance = abs(i / l[size] - j / m[size])
                weighted += distance * np.exp(-tension * distance)
            sums[size] += weighted * (1 - ratio) / z if tension > _FLAT else weighted / given
    return sums
