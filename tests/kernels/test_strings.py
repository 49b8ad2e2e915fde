"""The string kernels against Python's own split and dict."""

import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from sparkalign.kernels import strings
from sparkalign.kernels.strings import StringIndex, numbered, split_at_blanks

# Few letters, so that strings share long beginnings; with NUL, which pads a key.
WORDS = st.lists(st.text("a\0é", max_size=16), max_size=400)


def sliced(values):
    return pa.array(["before", *values, "after"], pa.string())[1:-1]


@settings(max_examples=200)
@given(st.lists(st.text("a é\t\r\n\xa0\x0b", max_size=9)))
def test_splitting(texts):
    expected = [[word.decode() for word in text.encode().replace(b"\x0b", b"V").split()] for text in texts]
    found = split_at_blanks(sliced(texts))
    found.validate(full=True)
    assert [[word.replace("\x0b", "V") for word in words] for words in found.to_pylist()] == expected


@settings(max_examples=200)
@given(WORDS, WORDS)
def test_numbering_and_finding(words, wanted):
    rows = {word: row for row, word in enumerate(dict.fromkeys(words))}
    numbers, distinct = numbered(sliced(words))
    assert numbers.tolist() == [rows[word] for word in words] and distinct.to_pylist() == list(rows)
    found = StringIndex(distinct).find(pa.array(words + wanted, pa.string()))
    assert found.tolist() == [rows.get(word, -1) for word in words + wanted]


def test_a_table_that_has_to_grow():
    words = [f"{number:x}" * (number % 5 + 1) + "." for number in range(50_000)]
    assert numbered(pa.array(words * 2))[1].to_pylist() == list(dict.fromkeys(words))


def test_long_strings_with_one_hash_stay_apart():
    words = pa.array(["abcdefgh", "abcdefgi"])
    table = strings._numbered(strings.Strings.of(words[:1]))[2]
    assert strings._look_up(table, strings.Strings.of(words[1:]), strings.Strings.of(words[:1])).tolist() == [-1]
