"""Packed counts, against Python's own integers."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sparkalign.kernels.varint import add_unpacked, pack, pack_ascending, rounded, unpack_ascending

LARGEST = 2**63 - 1
EDGES = [0, *(256**length + step for length in range(1, 8) for step in (-1, 0)), LARGEST]
VALUES = st.sampled_from(EDGES) | st.integers(0, LARGEST)


def plainly_packed(values):
    lengths = [(value.bit_length() + 7) // 8 for value in values]
    head = bytes(low | high << 4 for low, high in zip(lengths[::2], [*lengths[1::2], 0], strict=False))
    return head + b"".join(value.to_bytes(length, "little") for value, length in zip(values, lengths, strict=True))


def test_the_layout_by_hand():
    assert pack(np.array([0, 0x1234, 5]))[:-8].tolist() == [0x20, 0x01, 0x34, 0x12, 5]


@settings(max_examples=200)
@given(st.lists(VALUES, max_size=40))
@example([])
@example(EDGES)
@example([LARGEST] * 3)
def test_each_value_takes_the_bytes_that_it_needs(values):
    assert pack(np.array(values, np.int64))[:-8].tobytes() == plainly_packed(values)


@pytest.mark.parametrize("values", [[-1], [-1, 0], [0, -1], [0, 0, -(2**63)]])
def test_a_negative_value_is_refused(values):
    with pytest.raises(OverflowError):
        pack(np.array(values))


@settings(max_examples=200)
@given(st.sets(st.integers(0, 300) | st.integers(0, 2**62), max_size=40), st.integers(0, 2**40))
def test_ascending_values_come_back_less_their_origin(values, origin):
    packed = pack_ascending(np.array(sorted(values), np.int64) + origin, origin)
    assert unpack_ascending(packed, len(values)).tolist() == sorted(values)


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(0, 2), VALUES, VALUES), max_size=40), st.sampled_from([1, 2]))
@example([(0, LARGEST, 1)] * 5, 2)
def test_sums_carry_what_passes_int64(entries, columns):
    entries = np.array(entries, np.int64).reshape(-1, 3)
    rows, values = entries[:, 0].copy(), entries[:, 1 : 1 + columns]
    sums, carries = np.zeros((2, 3, columns), np.int64)
    add_unpacked(pack(values.flatten()), rows, sums, carries, (0,) * columns)
    expected = [sum(values[rows == row, column].tolist()) for row in range(3) for column in range(columns)]
    assert list(zip(carries.flat, sums.flat, strict=True)) == [divmod(total, 2**63) for total in expected]

    totals = np.empty(sums.size)
    rounded(sums.ravel(), carries.ravel(), totals)
    assert totals.tolist() == pytest.approx(expected, rel=2**-52, abs=0)
