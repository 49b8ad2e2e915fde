"""One file for each language, in every format; collections of files; and the files that are refused by name."""

import csv
import gzip
import io
import json
import random
import zipfile

import polib
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from sparkalign.errors import SparkalignError
from sparkalign.readers.entries import read_entries
from sparkalign.readers.formats import json_document
from sparkalign.readers.reading import Reading
from tests.readers.test_reader import read, rows

ENGLISH = ['the café , "it" said', "it costs 5 € ; no more", "= a | b", *(f"line number {n}" for n in range(300))]
FRENCH = ['le café , dit - " il "', "ça coûte 5 € ; pas plus", "+ a", *(f"ligne numéro {n}" for n in range(300))]
PAIRS = [(left.split(), right.split()) for left, right in zip(ENGLISH, FRENCH, strict=True)]


def as_csv(table, delimiter=",", encoding="utf-8-sig"):
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows([table[0], *(row.values() for row in table)])
    return text.getvalue().encode(encoding)


def as_parquet(table):
    pq.write_table(pa.Table.from_pylist(table), data := io.BytesIO(), row_group_size=random.randint(5, 90))
    return data.getvalue()


def as_workbook(table, above=(), column=0, **options):
    with xlsxwriter.Workbook(data := io.BytesIO(), {"strings_to_formulas": False} | options) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([*above, table[0], *(row.values() for row in table)]):
            sheet.write_row(number, column, list(row))
    return data.getvalue()


def as_zip(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


WRITERS = {
    "a.csv": as_csv,
    "b.csv": lambda table: as_csv(table, ";", "cp1252"),
    "a.tsv": lambda table: "".join("\t".join(map(str, row)) + "\n" for row in [table[0], *map(dict.values, table)]),
    "a.jsonl": lambda table: "".join(json.dumps(row) + "\r\n" for row in table),
    "a.jsonl.gz": lambda table: gzip.compress("".join(json.dumps(row) + "\n" for row in table).encode()),
    "a.json": lambda table: json.dumps(table, indent=2, ensure_ascii=False).replace("\n", "\r\n").encode("utf-16"),
    "b.json": json.dumps,
    "a.parquet": as_parquet,
    "a.xlsx": as_workbook,
    "b.xlsx": lambda table: as_workbook(table, [["A title"], []], 1, constant_memory=True),
}


def usable(pairs):
    return list(filter(None, pairs))


def side(texts, name="text"):
    return [{"id": number, name: text} for number, text in enumerate(texts)]


def both(start=0, stop=None):
    return [{"en": left, "fr": right} for left, right in zip(ENGLISH, FRENCH, strict=True)][start:stop]


@pytest.mark.parametrize("left", WRITERS)
@pytest.mark.parametrize("right", ["a.csv", "a.jsonl", "a.parquet", "b.xlsx"])
def test_rows_are_paired_by_position_whatever_the_two_formats(left, right, file):
    files = file(WRITERS[left](side(ENGLISH)), f"en.{left}"), file(WRITERS[right](side(FRENCH, "fr")), f"fr.{right}")
    assert usable(read(source=files[0], target=files[1], columns="text,fr", partitions=7)) == PAIRS


@pytest.mark.parametrize("name", WRITERS)
def test_a_column_called_text_needs_no_naming_and_any_other_does(name, file):
    plain = file("\n".join(FRENCH), "fr")
    assert usable(read(source=file(WRITERS[name](side(ENGLISH)), name), target=plain)) == PAIRS
    wide = [row | {"note": "a note"} for row in side(ENGLISH, "body")]
    with pytest.raises(SparkalignError, match=r"body, note.*--columns"):
        read(source=file(WRITERS[name](wide), name), target=plain)


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl", "a.parquet", "a.xlsx"])
def test_a_lone_column_needs_no_naming(name, file):
    lone = file(WRITERS[name]([{"English": text} for text in ENGLISH]), name)
    assert usable(read(source=lone, target=file("\n".join(FRENCH), "fr"))) == PAIRS


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl", "a.parquet"])
def test_columns_of_both_files_are_kept(name, cli, file):
    left, right = (file(WRITERS[name](side(texts)), f"{n}.{name}") for n, texts in enumerate((ENGLISH, FRENCH)))
    flags = "--keep-columns", "id,target_id", "--model", "ibm1", "--output-format", "jsonl"
    last = json.loads(cli("align", "--source", left, "--target", right, *flags).out.splitlines()[-1])
    assert str(last["id"]) == str(last["target_id"]) == str(len(PAIRS) - 1)


@pytest.mark.parametrize(("name", "ending"), [("a.csv", ",\r\n \r\n"), ("a.jsonl", "\n\n"), ("b.csv", ";\r\n")])
def test_empty_rows_at_the_end_of_a_table_need_no_partner(name, ending, file):
    def as_bytes(texts):
        return data if isinstance(data := WRITERS[name](side(texts)), bytes) else data.encode()

    padded, french = file(as_bytes(ENGLISH) + ending.encode(), f"en.{name}"), file(as_bytes(FRENCH), f"fr.{name}")
    assert usable(read(source=padded, target=french, partitions=7)) == PAIRS
    assert usable(read(source=french, target=padded)) == [pair[::-1] for pair in PAIRS]
    with pytest.raises(SparkalignError, match="lines but"):
        read(source=padded, target=file(as_bytes(FRENCH[:-1]), f"short.{name}"))


@pytest.mark.parametrize("opening", ["// exported\n", "/* exported */", "```json\n"])
def test_json_under_a_comment_is_not_taken_for_plain_lines(opening, file):
    messages = file(opening + json.dumps({"a": "one", "b": "two"}, indent=1), "en.json")
    with pytest.raises(SparkalignError, match="line 1: broken JSON"):
        read(source=messages, target=messages)


def test_plain_lines_stay_whole_however_much_they_look_like_something(file):
    lines = ["[ applause ]", "a , b ; c", "{ name } left", "x\ty", "1", "00:00 is midnight", "a = b"]
    for shift in range(len(lines)):
        text = "\n".join(shifted := lines[shift:] + lines[:shift])
        assert rows(source=file(text, "left"), target=file(text, "right"))[0]["left"] == shifted[0].split()


def as_messages(items):
    nested = {}
    for number, text in items:
        nested.setdefault(f"page{number % 7}", {})[f"key{number}"] = text
    return nested


def as_catalogue(items):
    catalogue = polib.POFile()
    catalogue.extend(polib.POEntry(msgid=f"é {number // 2}", msgctxt=str(number % 2), msgstr=t) for number, t in items)
    return str(catalogue)


@pytest.mark.parametrize(
    "write",
    [
        lambda items: json.dumps(as_messages(items), indent=1, ensure_ascii=False).encode("utf-8-sig"),
        lambda items: json.dumps(as_messages(items)),
        lambda items: json.dumps({f"k{n}": {"message": text, "description": "a note"} for n, text in items}, indent=1),
        as_catalogue,
    ],
    ids=["nested", "on one line", "with notes", "po"],
)
def test_messages_are_paired_by_key_and_those_without_a_partner_are_counted(write, file, caplog):
    french = [*random.Random(0).sample(list(enumerate(FRENCH))[2:], len(FRENCH) - 2), (999, "de trop")]
    found = read(source=file(write(enumerate(ENGLISH)), "en"), target=file(write(french), "fr"), partitions=3)
    assert sorted(usable(found)) == sorted(PAIRS[2:]) and found.count(None) == 2
    assert "2 messages of" in caplog.text and "and 1 of" in caplog.text


def test_messages_need_a_partner_that_has_their_keys(file):
    english = file('{\n"a": "one"\n}', "en.json")
    for partner, problem in [('{\n"b": "un"\n}', "no key in common"), ("un\n", "its partner has rows")]:
        with pytest.raises(SparkalignError, match=problem):
            read(source=english, target=file(partner, "fr"))
    with pytest.raises(SparkalignError, match="--source FILE --target FILE"):
        read(input=english)


REFUSED = {
    "SRT": ("a", "\ufeff1\r\n00:00:01,000 --> 00:00:02,500\r\nHello\r\n"),
    "WebVTT": ("a", "WEBVTT\n\n00:01.000 --> 00:02.000\nHello\n"),
    ".properties": ("a.properties", "# a note\ntitle = Hello\n"),
    "a Java": ("a", "app.title=Hello\napp.ok=Yes\napp.cancel=No\n"),
    "Android": ("a", '<resources>\n<string name="a">Hello</string>\n</resources>\n'),
    "YAML": ("a.yml", "en:\n  title: Hello\n"),
    "Word": ("a", as_zip({"[Content_Types].xml": "", "word/document.xml": ""})),
    "PDF": ("a", b"%PDF-1.7\n1 0 obj\n"),
    ".xls": ("a", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_a_structured_file_that_is_not_read_is_named(kind, file):
    name, content = REFUSED[kind]
    path = file(content, name)
    for inputs in ({"input": path}, {"source": path, "target": path}):
        with pytest.raises(SparkalignError, match=kind):
            read(**inputs, skip_bad_lines=True)


@pytest.mark.parametrize("name", WRITERS)
def test_a_folder_or_an_archive_is_one_corpus_in_sorted_order(name, file, tmp_path):
    files = {f"sub/2.{name}": WRITERS[name](both(100)), f"1.{name}": WRITERS[name](both(0, 100)), "README.md": "Hello"}
    (tmp_path / "folder/sub").mkdir(parents=True)
    for path, content in files.items():
        file(content, f"folder/{path}")
    for path in (str(tmp_path / "folder"), file(as_zip(files | {"__MACOSX/._1.csv": "\0"}), "archive")):
        assert usable(read(input=path, partitions=3)) == PAIRS


def test_files_of_a_folder_that_are_passed_over_are_named(file, tmp_path, caplog):
    (tmp_path / "table").mkdir()
    for name, content in [("000000_0", as_parquet(both(0, 9))), ("b.parquet", as_parquet(both(9))), ("c.csv", "a,b")]:
        file(content, f"table/{name}")
    assert read(input=str(tmp_path / "table")) == PAIRS and "not read, because of their endings: c.csv" in caplog.text


@pytest.mark.parametrize("name", ["a.jsonl", "a.json", "a.parquet"])
@pytest.mark.parametrize("nest", [lambda lists: {"translations": lists, "id": 1}, lambda lists: lists])
def test_parallel_lists_of_languages_are_read_by_code(name, nest, file):
    draws, table = random.Random(0), []
    for row in [*both(), {"en": "alone"}]:
        codes, texts = zip(*draws.sample([*row.items(), ("de", "nein")], len(row) + 1), strict=True)
        table.append(nest({"language": codes, "translation": texts}))
    path = file(WRITERS[name](table), name)
    assert read(input=path, columns="en,fr") == [*PAIRS, None]
    with pytest.raises(SparkalignError, match="Name two of them"):
        read(input=path)


def test_a_json_array_is_streamed_and_a_break_in_it_has_its_line(file):
    text = json.dumps(both() * 150, indent=1, ensure_ascii=False)
    assert len(text) > 2 << 20 and read(input=file(text, "a.json")) == PAIRS * 150
    assert read(input=file(json.dumps({"data": both()}), "a.json")) == PAIRS
    for broken, line in [(text[:-2], text.count("\n") - 1), (text.replace("},", "}", 1), 6), (text + "[]", r"\d+")]:
        with pytest.raises(SparkalignError, match=f"line ({line}|{text.count(chr(10)) - 3}): broken JSON"):
            read(input=file(broken, "a.json"))


def test_a_json_object_past_its_limit_is_refused(file, monkeypatch):
    monkeypatch.setattr(json_document, "MOST_OBJECT_BYTES", 1000)
    with pytest.raises(SparkalignError, match="Convert it to JSON Lines"):
        read(input=file(json.dumps({"data": both()}, indent=1), "a.json"))


def test_a_workbook_gives_a_line_for_each_row_and_names_its_other_sheets(file, caplog):
    with xlsxwriter.Workbook(data := io.BytesIO()) as book:
        empty, sheet, other = (book.add_worksheet(name) for name in ("Empty", "Pairs", "More"))
        for number, row in {0: ["Glossary"], 2: ["English", "French"], 3: ["a\r\nb", 2.0], 5: ["alone"]}.items():
            sheet.write_row(number, 0, row)
        sheet.write_rich_string(6, 0, "bo", book.add_format({"bold": True}), "ld _x0041_")
        sheet.write_formula(6, 1, '=LOWER("X")', value="x")
        sheet.write_blank(90, 0, None, book.add_format({"bold": True}))
        other.write_row(0, 0, ["c", "d"])
    found = read(input=file(data.getvalue(), "book.xlsx"))
    assert found == [None, None, None, (["a", "b"], ["2"]), None, None, (["bold", "_x0041_"], ["x"])]
    assert "only the sheet 'Pairs'" in caplog.text and empty.name not in caplog.text
    with pytest.raises(SparkalignError, match="cannot read"):
        read(input=file(data.getvalue()[:-200], "book.xlsx"))


@pytest.mark.parametrize(("columns", "problem"), [((), "line 1: no column 2"), ("en,fr", "no column 'en'")])
def test_an_error_in_a_cover_sheet_says_that_no_other_is_read(columns, problem, file):
    with xlsxwriter.Workbook(data := io.BytesIO()) as book:
        book.add_worksheet("Cover").write(0, 0, "Exported today")
        book.add_worksheet("Pairs").write_row(0, 0, ["en", "fr"])
    with pytest.raises(SparkalignError, match=f"only its sheet 'Cover' is read.*{problem}"):
        read(input=file(data.getvalue(), "book.xlsx"), columns=columns)


@pytest.mark.parametrize("name", ["b.xlsx", "a.json"])
def test_a_dictionary_may_be_a_workbook_or_an_array(name, file):
    path = file(WRITERS[name]([{"en": "house", "fr": "maison", "weight": 3}]), name)
    assert [entry[1:] for entry in read_entries(path, Reading())] == [(["house"], ["maison"], 3)]
