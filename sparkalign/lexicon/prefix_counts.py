"""The counts of word pairs, added up for the pairs of their prefixes."""

import numpy as np

from sparkalign.kernels.jit import kernel
from sparkalign.lexicon.table import PairCounts


def summed_by_prefix(found: PairCounts, left_ids: np.ndarray, right_ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sorted keys, and their counts as float32 [keys, 3]. The ids give each word's prefix."""
    scale = min(1.0, 2.0**62 / max(found.counts.sum(dtype=np.float64), 1))  # so that no sum passes int64
    index, words = found.index, np.argsort(left_ids, kind="stable")
    keys, sums = _summed(index.starts, index.right, found.counts, scale, words, left_ids, right_ids)
    order = np.argsort(keys)
    return keys[order], sums.take(order, axis=0)


@kernel
def _summed(
    starts: np.ndarray,
    right: np.ndarray,
    counts: np.ndarray,
    scale: float,
    words: np.ndarray,
    left_ids: np.ndarray,
    right_ids: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """One left prefix at a time, whose `words` come together, so that a dense row can take its sums."""
    keys, sums = np.empty(len(right), np.int64), np.empty((len(right), 3), np.float32)
    row, is_met = np.zeros((len(right_ids), 3), np.int64), np.zeros(len(right_ids), np.bool_)
    size = done = 0
    for at, word in enumerate(words):
        for slot in range(starts[word], starts[word + 1]):
            prefix = right_ids[right[slot]]
            if not is_met[prefix]:
                keys[size], is_met[prefix] = np.int64(left_ids[word]) << 32 | prefix, True
                size += 1
            for column in range(counts.shape[1]):
                row[prefix, column] += np.int64(counts[slot, column] * scale)
        if at + 1 == len(words) or left_ids[words[at + 1]] != left_ids[word]:
            for pair in range(done, size):
                prefix = keys[pair] & 0xFFFFFFFF
                is_met[prefix] = False
                for column in range(3):
                    sums[pair, column], row[prefix, column] = row[prefix, column] / scale, 0
            done = size
    return keys[:size], sums[:size]
