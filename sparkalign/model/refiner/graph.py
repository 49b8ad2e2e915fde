"""Turn a batch into the network's input: a graph of its words and its candidate links, each with features."""

from typing import NamedTuple

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.kernels.bits import count_ones, prefetch
from sparkalign.kernels.cells import as_cells
from sparkalign.kernels.functions import log
from sparkalign.kernels.jit import sequence, subroutine
from sparkalign.kernels.lanes import (
    WIDTH,
    LaneArray,
    Lanes,
    absolute,
    as_lanes,
    every,
    inverse,
    larger,
    load,
    new_grid,
    smaller,
    square_root,
    zero_grid,
    zero_row,
)
from sparkalign.kernels.matrices import rows_of, transpose, zero_matrix
from sparkalign.model.lexicon.counting import first_count, prefetch_key
from sparkalign.model.lexicon.grids import Grids, taken
from sparkalign.model.refiner.candidates import Candidates
from sparkalign.model.refiner.word_features import TYPE_FEATURES, WordFeatures

FREQUENT_WORDS = 300  # of each language, that a fit to the user's links can tell apart
_IN_SENTENCE = 9  # features of a word that depend on its sentence pair
WORD_FEATURES = TYPE_FEATURES + _IN_SENTENCE + 2  # the last two are for its bigrams; all fill two Lanes
CELL_FEATURES = 20
POSTERIORS = (6, 13)  # the first cell feature of each direction
_T_TOTAL, _CENTRE = _IN_SENTENCE, _IN_SENTENCE + 1  # what cells need of a word, beside its features
# Indexes into the sum of a candidate's two words: each is the left word's, and the next the right word's.
_T_SUM, _PARTNER, _BASE, _COUNT, _POSITION, _LENGTH, _LETTERS = range(0, 14, 2)


class Graph(NamedTuple):
    """A batch's words and candidate links, with their features.

    Words are in rows: all left sentences, then all right ones, with a row of zeros before and after each.
    """

    word_features: np.ndarray  # float32 [rows, WORD_FEATURES]; feature 0 is 1
    # uint32 [rows]: 0, or from 1 a frequent left word, or from FREQUENT_WORDS + 1 a right one
    frequent_words: np.ndarray
    first_right: int | np.int64  # the row at which the right sentences begin
    cell_features: np.ndarray  # float32 [CELL_FEATURES, candidates, rounded up to WIDTH]; feature 0 is 1
    ends: np.ndarray  # uint32 [candidates, 2]: the rows of its two words
    around: np.ndarray  # as in Candidates


class ModelGrids(NamedTuple):
    """The alignment model's t and posteriors for each cell of a batch."""

    t: Grids
    posteriors: Grids


class _Side(NamedTuple):
    sentences: np.ndarray  # uint32 [positions + 1, WIDTH]: rows of `words`
    words: WordFeatures
    starts: np.ndarray  # int64 [WIDTH]: the graph's row before each sentence
    measures: np.ndarray  # float32 [positions + 1, _IN_SENTENCE + 2, WIDTH]


@sequence
def build_graph(
    batch: PaddedBatch, left: WordFeatures, right: WordFeatures, model_grids: ModelGrids, candidates: Candidates
) -> Graph:
    """Return the graph of a batch's words and candidates, with all their features."""
    (t_forward, t_reverse), (forward, reverse), l, m = (
        model_grids.t,
        model_grids.posteriors,
        batch.left_lengths,
        batch.right_lengths,
    )
    starts = np.zeros(2 * WIDTH + 1, np.int64)
    for sentence in range(2 * WIDTH):
        length = int(l[sentence] if sentence < WIDTH else m[sentence - WIDTH])
        starts[sentence + 1] = starts[sentence] + length + (length > 0)
    of_left = _Side(batch.left, left, starts[:WIDTH], _measures(t_reverse, reverse, forward, l, m))
    of_right = _Side(batch.right, right, starts[WIDTH:-1], _measures(t_forward, forward, reverse, m, l))
    features, frequent_words = zero_matrix(starts[-1] + 1, WORD_FEATURES), np.zeros(starts[-1] + 1, np.uint32)
    _fill_words(features, frequent_words, of_left, 0)
    _fill_words(features, frequent_words, of_right, FREQUENT_WORDS)
    cell_features, ends = _cells(batch, of_left, of_right, model_grids, candidates.cells)
    return Graph(features, frequent_words, starts[WIDTH], cell_features, ends, candidates.around)


@subroutine
def _scaled_log(value: Lanes, least: float) -> Lanes:
    return 0.2 * log(larger(value, least))


@subroutine
def _measures(
    t_grid: np.ndarray,
    posteriors: np.ndarray,
    other_posteriors: np.ndarray,
    lengths: np.ndarray,
    other_lengths: np.ndarray,
) -> np.ndarray:
    """Return _Side.measures for the words that `t_grid` and `posteriors` [I + 1, J + 1, lanes] generate."""
    t, p, q, length, other_length = (
        as_cells(t_grid),
        as_cells(posteriors),
        as_cells(other_posteriors),
        load(lengths),
        load(other_lengths),
    )
    grid = new_grid(len(t_grid), _IN_SENTENCE + 2)
    measures, ratio = as_lanes(grid), log(larger(length, 1) / larger(other_length, 1))
    for i in range(1, len(t_grid)):
        mass = other_mass = agreed = best = best_posterior = t_total = t_best = centre = every(0)
        for j in range(1, t.shape[1]):
            mass += p[i, j]
            other_mass += q[j, i]
            agreed += p[i, j] * q[j, i]
            best, best_posterior = larger(best, p[i, j] * q[j, i]), larger(best_posterior, p[i, j])
            t_total, t_best = t_total + t[i, j], larger(t_best, t[i, j])
            centre += p[i, j] * j
        measures[i, 0], measures[i, 1], measures[i, 2] = mass, smaller(other_mass, 4), agreed
        measures[i, 3], measures[i, 4], measures[i, 5] = best, best_posterior, _scaled_log(t_best, 1e-6)
        measures[i, 6] = t[i, 0] * inverse(t[i, 0] + t_total)
        measures[i, 7], measures[i, 8] = larger(smaller(ratio, 1), -1), 3 / (length + 3)
        measures[i, _T_TOTAL], measures[i, _CENTRE] = t_total, centre * inverse(mass)
    return grid


@subroutine
def _fill_words(features: np.ndarray, frequent_words: np.ndarray, side: _Side, id_offset: int) -> None:
    """Fill one side's rows of Graph.word_features and Graph.frequent_words."""
    sentences, starts, measures = side.sentences, side.starts, side.measures
    values, ids, sampled, bigrams = side.words.values, side.words.ids, side.words.sampled, side.words.bigrams
    halves = values.reshape(-1, WIDTH)
    # Several short loops, so that no load waits for an earlier cache miss.
    for word in sentences.ravel():
        prefetch(values, word)
        prefetch(halves, 2 * word + 1)
    words, seen = taken(ids, sentences), taken(sampled, sentences)
    for i in range(2, len(sentences)):
        for lane in range(WIDTH):
            prefetch_key(bigrams, np.int64(words[i - 1, lane]) << 32 | words[i, lane])
    # The second half of a row is put together with a word in each lane, and then transposed.
    rows, type_features, square, seen_lanes = rows_of(features), rows_of(values), zero_row(WIDTH), as_lanes(seen)
    in_sentence, counts = as_lanes(measures), zero_grid(1, 1)[0]
    together = as_lanes(counts)
    for i in range(1, len(sentences)):
        for lane in range(WIDTH * (i > 1)):
            counts[0, lane] = first_count(bigrams, np.int64(words[i - 1, lane]) << 32 | words[i, lane])
        for feature in range(TYPE_FEATURES - WIDTH):
            square[feature] = every(0)
        for feature in range(_IN_SENTENCE):
            square[TYPE_FEATURES - WIDTH + feature] = in_sentence[i, feature]
        for at in range(2):  # how strongly a word and the one before predict each other, without this occurrence
            square[WIDTH - 2 + at] = square_root(larger(together[0] - 1, 0) / (seen_lanes[i - 1 + at] + 1))
        transpose(square)
        for lane in range(WIDTH):
            word, row = sentences[i, lane], np.uint64(starts[lane] + i)
            if word:
                rows[row, 0], rows[row, 1] = type_features[word, 0], type_features[word, 1] + square[lane]
                frequent_words[row] = (id_offset + words[i, lane]) * (
                    (words[i, lane] <= FREQUENT_WORDS) & (seen[i, lane] > 0)
                )


@subroutine
def _for_cells(side: _Side, signatures: np.ndarray, lengths: np.ndarray, is_right: int) -> LaneArray:
    """Return a Lanes for each word, [positions + 1, WIDTH], of what its candidates need.

    The other side's indexes hold 0, so that a candidate can add up the Lanes of its two words.
    """
    sentences, words, measures = side.sentences, side.words, as_lanes(side.measures)
    base, counts = as_lanes(taken(words.base, sentences)), as_lanes(taken(words.counts, sentences))
    grid, length = zero_grid(len(sentences), WIDTH), load(lengths)
    squares = as_lanes(grid)
    for i in range(1, len(sentences)):
        for lane in range(WIDTH):
            grid[i, _LETTERS + is_right, lane] = np.int32(count_ones(signatures[i, lane]))
        inputs = squares[i, is_right:]
        inputs[_T_SUM], inputs[_PARTNER] = measures[i, _T_TOTAL], measures[i, _CENTRE]
        inputs[_BASE], inputs[_COUNT], inputs[_POSITION], inputs[_LENGTH] = base[i], counts[i], every(i), length
        transpose(squares[i])
    return squares


@subroutine
def _cells(
    batch: PaddedBatch, left: _Side, right: _Side, model_grids: ModelGrids, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return Graph.cell_features and Graph.ends. Inputs are gathered first, to work on WIDTH candidates at a time."""
    vectors = -(-len(cells) // WIDTH)
    grid, ends = new_grid(CELL_FEATURES, vectors), np.empty((len(cells), 2), np.uint32)
    signatures_i, signatures_j = taken(left.words.signatures, batch.left), taken(right.words.signatures, batch.right)
    of_i = _for_cells(left, signatures_i, batch.left_lengths, 0)
    of_j = _for_cells(right, signatures_j, batch.right_lengths, 1)
    starts_i, starts_j, rows, columns = left.starts, right.starts, np.uint64(len(of_i)), np.uint64(len(of_j))
    p_forward, p_reverse = model_grids.posteriors.forward.ravel(), model_grids.posteriors.reverse.ravel()
    t_forward, t_reverse = model_grids.t.forward.ravel(), model_grids.t.reverse.ravel()
    gathered, words, features = zero_grid(1, 5)[0], zero_row(WIDTH), as_lanes(grid)
    x, lanes = as_lanes(gathered), np.uint64(batch.lanes)
    for vector in range(vectors):
        for k in range(np.uint32(min(WIDTH, len(cells) - vector * WIDTH))):
            cell = np.uint64(vector * WIDTH + k)
            i, j, lane = cells[cell, 0], cells[cell, 1], cells[cell, 2]
            ends[cell, 0], ends[cell, 1] = starts_i[lane] + i, starts_j[lane] + j
            forward_at, reverse_at = (j * rows + i) * lanes + lane, (i * columns + j) * lanes + lane
            gathered[0, k], gathered[1, k] = p_forward[forward_at], p_reverse[reverse_at]
            gathered[2, k], gathered[3, k] = t_forward[forward_at], t_reverse[reverse_at]
            gathered[4, k] = np.int32(count_ones(signatures_i[i, lane] & signatures_j[j, lane]))
            words[k] = of_i[i, lane] + of_j[j, lane]
        transpose(words)
        dice = 2 * x[4] * inverse(words[_LETTERS] + words[_LETTERS + 1])
        along_i = (words[_POSITION] - 0.5) * inverse(words[_LENGTH])
        along_j = (words[_POSITION + 1] - 0.5) * inverse(words[_LENGTH + 1])
        pair_count = smaller(x[2] * words[_COUNT], x[3] * words[_COUNT + 1])
        features[0, vector], features[1, vector] = every(1), x[0] * x[1]
        features[2, vector], features[3, vector] = dice * dice, dice > 0.999
        features[4, vector], features[5, vector] = 2 * absolute(along_i - along_j), _scaled_log(1 + pair_count, 1)
        for direction in range(2):
            p, t, first, generated = x[direction], x[2 + direction], POSTERIORS[direction], 1 - direction
            off_centre = words[_POSITION + direction] - words[_PARTNER + generated]
            features[first, vector], features[first + 1, vector] = p, _scaled_log(p, 1e-5)
            features[first + 2, vector] = square_root(smaller(t, 1))
            features[first + 3, vector] = square_root(t * inverse(words[_T_SUM + generated]))  # Model 1's posterior
            features[first + 4, vector] = _scaled_log(t * inverse(words[_BASE + generated]), 1e-3)
            features[first + 5, vector] = _scaled_log(1 - p, 1e-4)
            features[first + 6, vector] = off_centre / (absolute(off_centre) + 3)
    return grid.reshape(CELL_FEATURES, vectors * WIDTH), ends
