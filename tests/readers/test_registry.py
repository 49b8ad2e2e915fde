"""One line in the registry makes a format readable as a corpus, as a dictionary and from stdin."""

import io
import sys

import pytest

from sparkalign.errors import SparkalignError
from sparkalign.readers.entries import read_entries
from sparkalign.readers.formats.interface import LineFormat, StreamingFormat
from sparkalign.readers.reading import INPUT_FORMATS, Reading
from sparkalign.readers.registry import FORMATS
from sparkalign.readers.sides import Layout
from sparkalign.readers.streaming import streamed_blocks
from tests.readers.test_reader import PAIRS, SENTENCES, read


class Arrows(LineFormat):
    """`left => right`, which is splittable."""

    @classmethod
    def recognizes(cls, sample):
        return sample.lines_with("=>") == len(sample.filled)

    @classmethod
    def layout(cls, sample):
        return Layout("arrows", delimiter="=>")

    @classmethod
    def cells(cls, lines):
        return [line.split("=>") for line in lines]


class Stanzas(StreamingFormat):
    """A title, and then each side on a line of its own, so that it must be read from its start."""

    @classmethod
    def recognizes(cls, sample):
        return sample.head.startswith(b"STANZAS\n")

    def records(self):
        _, *lines = b"".join(self.stream.buffers()).decode().splitlines()
        yield list(zip(lines[::2], lines[1::2], strict=True))


TEXTS = {
    "Arrows": "".join(f"{left} => {right}\n" for left, right in SENTENCES),
    "Stanzas": "STANZAS\n" + "".join(f"{left}\n{right}\n" for left, right in SENTENCES),
}


@pytest.mark.parametrize("name", TEXTS)
def test_a_new_format_is_one_class_and_one_line(name, file, monkeypatch):
    def stdin():
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(TEXTS[name].encode())))
        return "-"

    path = str(file(TEXTS[name]))
    with pytest.raises(SparkalignError, match="separator"):
        read(input=path)

    monkeypatch.setitem(FORMATS, "toy", f"{__name__}:{name}")

    for source in (lambda: path, stdin):
        assert read(input=source(), partitions=2) == PAIRS
        assert [(entry.left, entry.right) for entry in read_entries(source(), Reading())] == PAIRS
        rows = [row for block in streamed_blocks(source(), Reading()) for row in block.rows.to_pylist()]
        assert [(row["left"], row["right"]) for row in rows] == PAIRS


def test_the_choices_of_input_format_keep_their_order():
    assert " ".join(INPUT_FORMATS) == "auto bars tsv plain-tsv quoted-tsv csv jsonl json parquet tmx xliff po xlsx"
