"""Every input form, read into a prepared corpus."""

import bz2
import gzip
import json
import lzma
import os
import resource
import tempfile
import threading
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparkalign.corpus.opening import open_or_prepare
from sparkalign.engine.run import Run, Running
from sparkalign.errors import SparkalignError
from sparkalign.readers.reading import Reading
from tests.helpers import SAMPLE, command

TEXT = "the café ||| le café\nit costs 5 € ||| ça coûte 5 €\n"
PAIRS = [(["the", "café"], ["le", "café"]), (["it", "costs", "5", "€"], ["ça", "coûte", "5", "€"])]
SENTENCES = [[" ".join(side) for side in pair] for pair in PAIRS]


def rows(partitions=0, **given):
    with Run(Running(engine="inline", partitions=partitions)) as run:
        corpus = open_or_prepare(run, Reading.pick(given))
        found = [row for part in corpus.parts for row in part.read(corpus.folder).to_pylist()]
    assert [row["line"] for row in found] == list(range(1, len(found) + 1))
    return found


def read(**given):
    return [(row["left"], row["right"]) if row["usable"] else None for row in rows(**given)]


def json_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


SAME_AS_CLEAN = {
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "cr in utf-16": TEXT.replace("\n", "\r").encode("utf-16"),
    "doubled cr": TEXT.replace("\n", "\r\r\n"),
    "stray cr": TEXT.replace("it ", "it\r"),
    "no final newline": TEXT.rstrip(),
    "spaces": "  " + TEXT.replace(" ", "   ").replace("\n", " \n"),
    "tabs as spaces": TEXT.replace("the ", "the\t"),
    "touching bars": TEXT.replace(" ||| ", "|||"),
    "joined files with marks": b"".join(line.encode("utf-8-sig") for line in TEXT.splitlines(keepends=True)),
    "one stray byte": TEXT.encode().replace("ç".encode(), b"\xe7"),
    "tsv": TEXT.replace(" ||| ", "\t"),
    "padded tsv": TEXT.replace(" ||| ", "\t").replace("\n", "\t\t\n"),
    "gz": gzip.compress(TEXT.encode()),
    "two gz members": b"".join(gzip.compress(line.encode()) for line in TEXT.splitlines(keepends=True)),
    "bz2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode("utf-16")),
    "zst": pa.compress(TEXT.encode(), "zstd", asbytes=True),
    "tags": "".join(f"<s snum=000{n}> {a} </s> ||| <s snum=000{n}> {b}  </s>\n" for n, (a, b) in enumerate(SENTENCES)),
    "jsonl": json_lines({"id": 1, "en": a, "fr": b} for a, b in SENTENCES),
    "jsonl tokens": json_lines({"en": a, "fr": b} for a, b in PAIRS),
    "jsonl translation": json_lines({"id": "x", "translation": {"en": a, "fr": b}} for a, b in SENTENCES),
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_reads_as_the_clean_file(name, file):
    assert read(input=file(SAME_AS_CLEAN[name])) == PAIRS


def test_other_encodings_warn_once_unless_named(file, caplog):
    read(input=[file(TEXT.encode("cp1252") * 50, name) for name in "ab"], partitions=5)
    assert caplog.text.count("--encoding") == 1
    caplog.clear()
    assert read(input=file("дом ||| house\n".encode("cp1251")), encoding="cp1251") == [(["дом"], ["house"])]
    assert not caplog.text


def test_latin_1_that_happens_to_be_valid_utf_8_stays_latin_1(file):
    assert read(input=file(("é ||| é\n" * 99 + "É» ||| a\n").encode("latin-1")), partitions=7)[-1] == (["É»"], ["a"])


def test_unusual_spaces_stay_in_their_tokens(file, caplog):
    token = "a\u00a0b\u3000c\u0085d\u2028e\ff"
    assert read(input=file(f"{token} x ||| y\n")) == [([token, "x"], ["y"])]
    assert "5 no-break" in caplog.text


def test_lines_without_a_pair_keep_their_rows(file, caplog):
    text = "\n ||| x\na |||\nno bars\na ||| b ||| c\na |||| b\n1 2 3 4 5 ||| x\n" + TEXT
    assert read(input=file(text), skip_bad_lines=True, max_length=4) == [None] * 7 + PAIRS
    assert "3 malformed" in caplog.text
    assert "1 pairs have a side over 4 tokens" in caplog.text


def test_columns_by_name_or_number(file):
    table = "id\tfr\ten\n" + "".join(f"{n}\t{b}\t{a}\n" for n, (a, b) in enumerate(SENTENCES))
    assert read(input=file(table), columns="en,fr") == [None, *PAIRS]
    assert read(input=file(table), columns="3,2") == [None, *PAIRS]
    assert read(input=file('en;fr\n"a ; ""b""";c\n', "x.csv"), columns="en,fr") == [None, (["a", ";", '"b"'], ["c"])]


@pytest.mark.parametrize("form", ["strings", "tokens", "translation", "large"])
def test_parquet(form, tmp_path):
    records = [{"fr": b, "en": a} for a, b in (PAIRS if form == "tokens" else SENTENCES)] + [{"fr": None, "en": None}]
    table = pa.Table.from_pylist(([{"translation": r} for r in records] if form == "translation" else records) * 9)
    if form == "large":
        table = table.cast(pa.schema({"fr": pa.large_string(), "en": pa.dictionary(pa.int32(), pa.string())}))
    pq.write_table(table, tmp_path / "a.parquet", row_group_size=4)
    for place in (tmp_path, tmp_path / "a.parquet"):
        assert read(input=str(place), columns="en,fr", partitions=5) == [*PAIRS, None] * 9


def test_two_files_and_folders_of_them(file, tmp_path):
    left, right = ("".join(pair[side] + "\n" for pair in SENTENCES) for side in (0, 1))
    assert read(source=file(left, "b/1.e"), target=file(gzip.compress(right.encode()), "b/1.f.gz")) == PAIRS
    file("<s snum=0007> a ||| b </s>\n", "a/2.e"), file("<s snum=0007> </s> x </s>\n", "a/2.f"), file("", "a/README")
    assert read(input=str(tmp_path), extensions="e,f") == [(["a", "|||", "b"], ["</s>", "x"]), *PAIRS]
    assert [row["snum"] for row in rows(input=str(tmp_path), extensions="e,f")] == [7, None, None]
    file("alone\n", "a/3.e")
    with pytest.raises(SparkalignError, match=r"3\.e has no partner ending in \.f"):
        read(input=str(tmp_path), extensions="e,f")


def test_a_pipe_and_a_repeated_input(file, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[gzip.compress(TEXT.encode())], daemon=True).start()
    assert read(input=[str(tmp_path / "pipe"), file(TEXT.rstrip()), file(TEXT.rstrip())]) == PAIRS * 3


ERRORS = [
    (
        TEXT * 40 + "no bars\n" + TEXT * 40 + "none\n",
        {"partitions": 9},
        r"corpus, line 81: no '\|\|\|'.*--skip-bad-lines",
    ),
    (TEXT + "a ||| b ||| c\n", {}, "line 3: more than one"),
    ("a\tb\na\tb\tc\n", {}, "line 2: 3 columns.*--columns"),
    ('{"en": "a", "fr": "b"}\n{"en": 5, "fr": "b"}\n', {}, "line 2: not a JSON object"),
    ('{"en": "a", "fr": "b"}\n{"en": "\\ud800", "fr": "b"}\n', {}, "line 2: not a JSON object"),
    ('{"en": "a", "fr": "b", "de": "c"}\n', {}, "en, fr, de.*--columns"),
    ('{"en": "a", "fr": "b"}\n', {"columns": "en,xx"}, "no column 'xx'"),
    (TEXT + "a " * 600_000 + "||| b\n", {}, "line 3: the line is over 1 MB"),
    (TEXT.encode() + b"\xff ||| a\n", {"encoding": "utf-8"}, "line 3: not valid utf-8"),
    (TEXT, {"encoding": "rot13"}, "--encoding rot13 is unknown"),
    (gzip.compress(TEXT.encode() * 50)[:-20], {}, "cannot read"),
    ('[\n{"en": "a", "fr": "b"},\n{', {}, "line 3: broken JSON"),
    (b"PK\x03\x04....", {}, "zip archive"),
    ("", {}, "is empty"),
    ("", {"input_format": "csv"}, "is empty. A corpus needs"),
    ("\n a |||\n", {}, "no usable sentence pair"),
]


@pytest.mark.parametrize(("content", "options", "message"), ERRORS, ids=[case[2] for case in ERRORS])
def test_errors_name_the_line_and_the_remedy(content, options, message, file):
    with pytest.raises(SparkalignError, match=message):
        read(input=file(content), **options)


HUGE = "a" * 3_000_000
LINE_FORMS = {
    "corpus": "{} ||| {}".format,
    "corpus.tsv": "{}\t{}".format,
    "corpus.csv": '"{}","{}"'.format,
    "corpus.jsonl": lambda left, right: json.dumps({"en": left, "fr": right}),
}


@pytest.mark.parametrize("name", LINE_FORMS)
@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: data.decode().encode("utf-16")])
@pytest.mark.parametrize("at", [0, 2, 4])
def test_a_line_over_1_mb_is_one_skipped_line(name, pack, at, file):
    sentences, expected = SENTENCES * 2, PAIRS * 2
    sentences.insert(at, [HUGE, "b"])
    expected.insert(at, None)
    text = "\n".join(LINE_FORMS[name](*pair) for pair in sentences)
    assert read(input=file(pack(text.encode()), name), skip_bad_lines=True, partitions=3) == expected


def test_a_line_over_1_mb_in_a_file_of_one_side_or_within_a_quoted_cell(file):
    sides = {"source": file(f"a\n{HUGE}\nc\n", "left"), "target": file("x\ny\nz\n", "right")}
    expected = [(["a"], ["x"]), None, (["c"], ["z"])]
    assert read(**sides, skip_bad_lines=True) == expected
    assert read(input=file(f'a,x\n"b\n{HUGE}\nb",y\nc,z\n', "corpus.csv"), skip_bad_lines=True) == expected


@pytest.mark.parametrize("size", [1 << 20, (1 << 20) + 1])
def test_the_limit_on_a_line_is_the_same_when_it_is_skipped(size, file):
    packed = gzip.compress((TEXT + "a ||| ".ljust(size - 1, "b") + "\n" + TEXT).encode())
    assert (read(input=file(packed), skip_bad_lines=True)[2] is None) == (size > 1 << 20)


def test_files_of_different_lengths(file):
    with pytest.raises(SparkalignError, match=r"a has 3 lines but .*b has 2"):
        read(source=file("1\n2\n3\n", "a"), target=file("1\n2", "b"))


def test_an_endless_line_is_refused_under_a_memory_cap(tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))

    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"a" * (16 << 20)) * 256)  # one line of 4 GiB
    assert "over 1 MB" in command("align", "-i", tmp_path / "bomb.gz", status=2, preexec_fn=cap).err


def test_stdin():
    assert command("align", "-i", "-", input=SAMPLE.read_text()).out == command("align", "-i", SAMPLE).out


def test_raw_text_has_offsets_into_its_line(file, caplog):
    line = "It's 3.5%, isn't it? ||| L'été… 中文 😀 aujourd'hui"
    (row,) = rows(input=file(line), tokenize=True)
    assert row["left"] == ["It", "'s", "3.5", "%", ",", "isn", "'t", "it", "?"]
    assert row["right"][:6] == ["L'", "été", "…", "中文", "😀", "aujourd'hui"]
    for side in ("left", "right"):
        assert [line[start:end] for start, end in row[f"{side}_offsets"]] == row[side]
    assert "untokenized" not in caplog.text
    read(input=file(line))
    assert "--tokenize" in caplog.text


ODD_WORDS = st.sampled_from(["NULL", "<eps>", "NaN", '"', "\\", "<b>", "</s>", "a\u2028b", "\u0085", "=1"])
WORDS = ODD_WORDS | st.text(st.characters(codec="utf-8", exclude_characters=" \t\r\n|\ufeff\0"), min_size=1, max_size=4)


@settings(max_examples=60)
@given(
    pairs=st.lists(st.tuples(st.lists(WORDS, max_size=4), st.lists(WORDS, max_size=4)), max_size=12),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    separator=st.sampled_from([" ||| ", "|||", "\t", None]),
    pack=st.sampled_from([bytes, gzip.compress]),
    partitions=st.integers(1, 9),
)
def test_any_text_comes_back_at_any_split(pairs, encoding, newline, separator, pack, partitions):
    pairs = (PAIRS + pairs) * 9
    sentences = [[" ".join(side) for side in pair] for pair in pairs]
    files = (
        {"input": map(separator.join, sentences)}
        if separator
        else dict(zip(("source", "target"), zip(*sentences, strict=True), strict=True))
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, lines in files.items():
            Path(folder, name).write_bytes(pack("".join(line + newline for line in lines).encode(encoding)))
        found = read(partitions=partitions, **{name: f"{folder}/{name}" for name in files})
    assert found == [pair if all(pair) else None for pair in pairs]
