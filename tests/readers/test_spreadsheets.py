"""CSV and tab-separated text, as programs and people write them."""

import csv
import io
import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparkalign.errors import SparkalignError
from tests.helpers import SAMPLE, command
from tests.readers.test_reader import read, rows

PAIRS = [(["a", "café"], ["un", "café"]), (["no"], ["non"])]
BODY = "a café;un café\nno;non\n"


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    ("head", "columns"),
    [
        ("", ()),
        ("English;French\n", ()),
        ("source_text;pt-BR\n", ()),
        ("English;French\n", "1,2"),
        (" ENGLISH ; my french\n", "english,My_French"),
        ("Glossary;\n\nen;fr\n", ()),
        ("Glossary\nby;me\nÉté;B\n", "été,b"),
    ],
)
def test_headers_and_titles_keep_their_lines(head, columns, delimiter, file, caplog):
    caplog.set_level("INFO")
    path = file((head + BODY).replace(";", delimiter).encode("cp1252"), "x.csv")
    assert read(input=path, columns=columns, partitions=9) == [None] * head.count("\n") + PAIRS
    assert ("header or title" in caplog.text) == bool(head) and "empty side" not in caplog.text


@pytest.mark.parametrize("first", ["it is;es la", "no;no", "English;English tea", "left.;right."])
def test_a_first_pair_is_no_header(first, file):
    assert read(input=file(f"{first}\n{BODY}", "x.csv"))[0]


def test_excels_sep_line(file):
    assert read(input=file(f"\ufeffsep=;\r\nen;fr\r\n{BODY}", "x.txt"), columns="en,fr") == [None, None, *PAIRS]
    assert read(input=file("sep=|\na, b|c, d\n", "x.csv")) == [None, (["a,", "b"], ["c,", "d"])]


CELLS = st.text('ab ,;"\n\té', max_size=8)


@given(
    pairs=st.lists(st.tuples(CELLS, CELLS), max_size=8),
    delimiter=st.sampled_from(",;\t"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16"]),
)
def test_what_the_csv_module_writes_comes_back(pairs, delimiter, quoting, encoding):
    pairs, text = [('the "a"', "x"), ("two\nlines", "y"), *pairs], io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([("en", "fr"), *pairs])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "x.txt" if delimiter == "\t" else "x.csv")
        path.write_bytes(text.getvalue().encode(encoding))
        found = read(input=path, partitions=3)
    tokens = [(left.split(), right.split()) for left, right in pairs]
    assert found == [None, *(pair if all(pair) else None for pair in tokens)]


def test_a_cell_may_span_the_blocks_of_a_large_file(file):
    found = read(input=file(('"' + "a\n" * 999 + '",b\n') * 1200, "x.csv"))
    assert found == [(["a"] * 999, ["b"])] * 1200


def test_offsets_count_within_the_cell(file):
    (row,) = rows(input=file('"a\r\n""b""",c\r\n', "x.csv"), tokenize=True)
    assert ['a\r\n"b"'[start:end] for start, end in row["left_offsets"]] == ["a", '"', "b", '"']


@pytest.mark.parametrize(
    "text",
    [
        '"Yes"\t"Oui"\nno\tnon\n',
        '"I came.\tJe vins.\nI saw."\tJe vis.\n',
        '"I came.\t"Je vins.\nI saw."\tJe vis."\n',
        '"a""b"\tc\nhe said "no"\tnon\n',
    ],
)
def test_quotes_in_plain_tsv_are_text(text, file):
    assert read(input=file(text)) == [tuple(map(str.split, line.split("\t"))) for line in text.splitlines()]


def test_late_quoted_cells_draw_a_warning_and_a_flag_settles_it(file, caplog):
    path = file("a\tb\n" * 2000 + '"a ""b"""\tc\n')
    assert read(input=path, input_format="quoted-tsv")[-1] == (["a", '"b"'], ["c"])
    assert read(input=path, input_format="plain-tsv")[-1] == (['"a', '""b"""'], ["c"]) and not caplog.text
    read(input=path)
    assert "--input-format quoted-tsv" in caplog.text


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ('"a\nb",c\n"d,e\nf,g\n', (), "line 3: a quoted cell does not end"),
        ("en,fr\na,b\nc, d,e\n", "en,fr", "line 3: 3 cells, but the header has 2"),
        ("id,en,fr\n1,a,b\n", (), "3 columns, not 2: id, en, fr"),
        ("Title\nid,en,fr\n1,a,b\n", "en,de", "no column 'de'. It has these text columns: id, en, fr"),
        ("id,en,fr\n1,a,b\n", "2,4", "before column 4; the columns are: id, en, fr"),
    ],
)
def test_errors_name_the_line_and_the_columns(text, columns, message, file):
    with pytest.raises(SparkalignError, match=message):
        read(input=file(text, "x.csv"), columns=columns)


def test_an_unclosed_quote_costs_one_line(file):
    assert read(input=file(f'{BODY}"x;y\n{BODY}', "x.csv"), skip_bad_lines=True) == [*PAIRS, None, *PAIRS]


def test_the_filter_reads_records(cli, tmp_path):
    cli("train", "-i", SAMPLE, "-o", tmp_path / "m", "--model", "ibm1")
    flags = "decode", "-i", "-", "--load", tmp_path / "m", "--input-format", "csv"
    assert command(*flags, input='en,fr\n"the\ncat",le chat\n').out == "\n0-0 1-1\n"
