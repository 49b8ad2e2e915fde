"""Add a batch's link weights to fixed-point counts: by slot for a full table, by key for a pruned one.

Link weights come as the two directions' grids, forward [M + 1, L + 1, lanes] and reverse [L + 1, M + 1, lanes].
Counts have one column for each direction; counts by key have a third, Σ (forward + reverse)², for leave-one-out.
"""

import numpy as np

from sparkalign.corpus.pairs import PaddedBatch
from sparkalign.kernels.bits import lowest_one, prefetch
from sparkalign.kernels.cells import as_cells
from sparkalign.kernels.fixed import to_fixed
from sparkalign.kernels.gather import prefetch_rows, scatter_both
from sparkalign.kernels.jit import kernel, leaf
from sparkalign.kernels.lanes import every, larger, positive_bits

_FREE = 0  # the key of (NULL, NULL), which never has a count
_AHEAD = 24  # entries by which a prefetch leads


@kernel
def add_by_slot(counts: np.ndarray, slots: np.ndarray, forward: np.ndarray, reverse: np.ndarray) -> None:
    """Add each cell's two link weights to its slot's row of counts, int64 [slots + 1, 2].

    This is count(f, e) += δ in Simion 2015, figure 2.2, line 20. `slots` is uint32 [L + 1, M + 1, lanes].
    """
    forward_lanes, reverse_lanes = as_cells(forward), as_cells(reverse)
    rows, columns = reverse_lanes.shape
    for i in range(rows):
        for j in range(columns):
            prefetch_rows(counts, slots, i, j)
            scatter_both(counts, slots, i * columns + j, forward_lanes[j, i], reverse_lanes[i, j])


class KeyCounts:
    """A growing hash table of counts, for tables that hold only the pairs that earn a count."""

    def __init__(self, expected: int = 0) -> None:
        """Make room for `expected` keys. Growing costs as much as counting, so a good estimate pays."""
        self.buckets = np.zeros((max(3 * expected // 2, 4096), 4), np.int64)  # key, counts
        self._size = 0

    def add_batch(self, batch: PaddedBatch, forward: np.ndarray, reverse: np.ndarray, beam: float) -> None:
        """Count the cells that weigh at least `beam` times their sentence pair's best link."""
        entries = np.empty((forward.size, 4), np.int64)
        self.add(entries[: add_heavy_cells(entries, batch, forward, reverse, beam)])

    def add(self, entries: np.ndarray) -> None:
        """Add entries, int64 [n, 4], each a key and its three counts."""
        while len(entries):
            if 3 * self._size > 2 * len(self.buckets):
                old, self.buckets = self.buckets, np.zeros((2 * len(self.buckets), 4), np.int64)
                _insert(self.buckets, old)
            room = 3 * len(self.buckets) // 4 - self._size
            self._size, entries = self._size + _insert(self.buckets, entries[:room]), entries[room:]

    def sorted(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the keys [n] in order, and their counts [n, 3]."""
        keys = np.sort(_used_keys(self.buckets, self._size))
        return keys, _counts_of(self.buckets, keys)


@kernel
def add_heavy_cells(
    cells: np.ndarray, batch: PaddedBatch, forward: np.ndarray, reverse: np.ndarray, beam: float
) -> int:
    """Write an entry for each cell above `beam` times its sentence pair's best link, and return how many there are.

    The entries fill the first rows of `cells`, int64 [cells of a grid, 4]. Each is a key and its three counts.
    """
    left, right = batch.left, batch.right
    forward_lanes, reverse_lanes = as_cells(forward), as_cells(reverse)
    best = every(0)
    for i in range(1, len(left)):
        for j in range(1, len(right)):
            best = larger(best, reverse_lanes[i, j])
    least = best * beam
    size = 0
    for i in range(len(left)):
        for j in range(len(right)):
            heavy = positive_bits(larger(forward_lanes[j, i], reverse_lanes[i, j]) > least)
            while heavy:
                lane = lowest_one(heavy)
                heavy &= heavy - 1
                cells[size, 0] = np.int64(left[i, lane]) << 32 | np.int64(right[j, lane])
                cells[size, 1] = to_fixed(forward[j, i, lane])
                cells[size, 2] = to_fixed(reverse[i, j, lane])
                cells[size, 3] = to_fixed((forward[j, i, lane] + reverse[i, j, lane]) ** 2)
                size += 1
    return size


@leaf
def _home_bucket(buckets: np.ndarray, key: int) -> int:
    return ((key ^ key >> 29) * -0x61C8864680B583EB >> 33 & 0x7FFFFFFF) * len(buckets) >> 31  # Fibonacci hashing


@leaf
def _bucket_of(buckets: np.ndarray, key: int) -> int:
    """Return the bucket that holds the key, or the free one where it belongs, by linear probing."""
    bucket = _home_bucket(buckets, key)
    while buckets[bucket, 0] != key and buckets[bucket, 0] != _FREE:
        bucket = (bucket + 1) * (bucket + 1 < len(buckets))
    return bucket


@leaf
def prefetch_key(buckets: np.ndarray, key: int) -> None:
    """Start loading the bucket at which a search for the key begins."""
    prefetch(buckets, _home_bucket(buckets, key))


@leaf
def first_count(buckets: np.ndarray, key: int) -> int:
    """Return the first of a key's three counts in KeyCounts.buckets, or 0 if the key is absent."""
    return buckets[_bucket_of(buckets, key), 1]


@kernel
def _insert(buckets: np.ndarray, entries: np.ndarray) -> int:
    """Add entries [n, 4] to buckets that have room for them, and return how many keys were new."""
    added = 0
    for entry in range(len(entries)):
        prefetch_key(buckets, entries[min(entry + _AHEAD, len(entries) - 1), 0])
        key = entries[entry, 0]
        if key != _FREE:
            bucket = _bucket_of(buckets, key)
            added += buckets[bucket, 0] == _FREE
            buckets[bucket, 0] = key
            for column in range(1, 4):
                buckets[bucket, column] += entries[entry, column]
    return added


@kernel
def _used_keys(buckets: np.ndarray, size: int) -> np.ndarray:
    keys = np.empty(size + 1, np.int64)
    used = 0
    for bucket in range(len(buckets)):
        keys[used] = buckets[bucket, 0]
        used += buckets[bucket, 0] != _FREE
    return keys[:size]


@kernel
def _counts_of(buckets: np.ndarray, keys: np.ndarray) -> np.ndarray:
    counts = np.empty((len(keys), 3), np.int64)
    for row, key in enumerate(keys):
        prefetch_key(buckets, keys[min(row + _AHEAD, len(keys) - 1)])
        bucket = _bucket_of(buckets, key)
        for column in range(3):
            counts[row, column] = buckets[bucket, column + 1]
    return counts


def union(keys: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the union of two sorted key arrays, in order."""
    return merge_sorted(keys, np.empty((len(keys), 0), np.float32), other, np.empty((len(other), 0), np.float32))[0]


@kernel
def merge_sorted(
    keys: np.ndarray, counts: np.ndarray, other_keys: np.ndarray, other_counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the union of two sorted key arrays, and its counts [keys, columns], summed where keys are equal."""
    merged_keys = np.empty(len(keys) + len(other_keys), np.int64)
    merged = np.zeros((len(merged_keys), counts.shape[1]), counts.dtype)
    beyond = np.iinfo(np.int64).max
    a = b = size = 0
    while a < len(keys) or b < len(other_keys):
        key = keys[a] if a < len(keys) else beyond
        other_key = other_keys[b] if b < len(other_keys) else beyond
        merged_keys[size] = min(key, other_key)
        for column in range(counts.shape[1]):
            if key <= other_key:
                merged[size, column] += counts[a, column]
            if other_key <= key:
                merged[size, column] += other_counts[b, column]
        a += key <= other_key
        b += other_key <= key
        size += 1
    return merged_keys[:size], merged[:size]
