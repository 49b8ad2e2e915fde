"""filter gives back the kind of file that it was given, and files for spreadsheets hold text as text."""

import csv
import datetime
import decimal
import json
import zipfile
from xml.sax.saxutils import escape

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from python_calamine import CalamineWorkbook

import sparkalign
from sparkalign.storage import workbooks
from tests.helpers import cipher_corpus
from tests.readers.test_two_files import as_csv, as_workbook

GOOD = [(" ".join(left), " ".join(right)) for left, right in cipher_corpus(500, longest=20)[0] if len(left) > 5]
PAIRS = [(left, left if number % 5 == 0 else right) for number, (left, right) in enumerate(GOOD[:200])]
TABLE = [{"id": number, "en": left, "fr": right, "note": "=1+1"} for number, (left, right) in enumerate(PAIRS)]
KEPT = [row for row in TABLE if row["id"] % 5]
DANGEROUS = ["=1+1", "+x", "-2", "@a", '"b', "007", "1e5", "#N/A", "_x0041_", "a\x1bb"]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    sparkalign.train(GOOD).save(folder := tmp_path_factory.mktemp("kept") / "model")
    return folder


@pytest.fixture
def filtered(cli, model):
    return lambda *flags, **options: cli("filter", "--load", model, "--partitions", 3, *flags, **options).err


def sheets(path):
    book = CalamineWorkbook.from_path(str(path))
    return [book.get_sheet_by_name(name).to_python() for name in book.sheet_names]


def test_parquet_keeps_every_column_and_its_type(filtered, tmp_path):
    more = {"at": datetime.datetime(2026, 1, 2, tzinfo=datetime.UTC), "price": decimal.Decimal("1.50"), "tags": [b"\0"]}
    table = pa.Table.from_pylist([row | more for row in TABLE])
    table = table.set_column(3, "note", table["note"].dictionary_encode()).replace_schema_metadata({"made": "by us"})
    for day, part in enumerate((table[:70], table[70:])):
        (tmp_path / f"table/day={day}").mkdir(parents=True)
        pq.write_table(part, tmp_path / f"table/day={day}/a.parquet", row_group_size=50)
    filtered("-i", tmp_path / "table", "--columns", "en,fr", "-o", tmp_path / "kept.parquet")
    kept = pq.read_table(tmp_path / "kept.parquet")
    assert kept.to_pylist() == [row | more | {"day": int(row["id"] >= 70)} for row in KEPT]
    assert kept.schema.types[:-1] == table.schema.types and kept.schema.metadata[b"made"] == b"by us"


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16", "windows-1252"])
def test_tmx_keeps_all_but_the_dropped_units(encoding, filtered, file, tmp_path):
    def document(rows, name):
        units = "".join(
            f"<tu tuid='é{row['id']}' ><!-- <tu> --><prop type='a'>&#233;</prop><tuv xml:lang=\"en\">"
            "<seg><ph>&lt;br></ph>"
            f"{escape(row['en'])}</seg></tuv><tuv xml:lang='fr'><seg><![CDATA[{row['fr']}]]></seg></tuv></tu>\r\n  "
            for row in rows
        )
        head = f'<?xml version="1.0" encoding="{name}"?>\n<!DOCTYPE tmx SYSTEM "tmx14.dtd">\n'
        return f'{head}<tmx version="1.4"><header srclang="en"/><body>\r\n  {units}</body></tmx>\n'

    first, second = (
        file(document(rows, encoding).encode(encoding), f"{len(rows)}") for rows in (TABLE[:70], TABLE[70:])
    )
    filtered("-i", first, "-i", second, "-o", tmp_path / "kept.tmx")
    assert (tmp_path / "kept.tmx").read_bytes() == document(KEPT, "UTF-8").encode()


def test_a_json_array_comes_back_as_one(filtered, file, tmp_path):
    filtered("-i", file(json.dumps(TABLE, indent=1), "a.json"), "--columns", "en,fr", "-o", tmp_path / "kept.json")
    assert json.loads((tmp_path / "kept.json").read_text()) == KEPT


def test_csv_names_the_columns_that_it_leaves_out_or_keeps_them_in_their_places(filtered, file, tmp_path):
    flags = "-i", file(as_csv(TABLE), "a.csv"), "--columns", "en,fr", "-o", tmp_path / "kept.csv"
    assert "leaves out these columns: id, note" in filtered(*flags)
    assert (tmp_path / "kept.csv").read_text().startswith('"en","fr"\n')
    assert "warning" not in filtered(*flags, "--keep-columns", "all")
    rows = list(csv.reader((tmp_path / "kept.csv").read_text().splitlines()))
    assert rows == [list(TABLE[0]), *(list(map(str, row.values())) for row in KEPT)]


def test_a_workbook_comes_back_with_its_columns_and_text_becomes_parquet(filtered, file, tmp_path):
    flags = "-i", file(as_workbook(TABLE), "a.xlsx"), "--columns", "en,fr", "-o"
    filtered(*flags, tmp_path / "kept.xlsx")
    assert sheets(tmp_path / "kept.xlsx") == [[list(TABLE[0]), *(list(map(str, row.values())) for row in KEPT)]]
    filtered(*flags, tmp_path / "kept.parquet")
    assert pq.read_table(tmp_path / "kept.parquet").to_pylist() == [{"en": r["en"], "fr": r["fr"]} for r in KEPT]


@pytest.mark.parametrize(
    "outputs",
    [
        *(f"-o k.{ending}" for ending in ("xlf", "po", "tmx", "zip")),
        *(f"-o a.txt -o b.{ending}" for ending in ("parquet", "csv", "jsonl")),
        "-o k.txt --dropped d.parquet",
    ],
)
def test_no_lines_are_written_under_the_name_of_another_format(outputs, filtered, file, tmp_path):
    flags = [tmp_path / word if "." in word else word for word in outputs.split()]
    assert "write" in filtered("-i", file("b ||| r\n"), *flags, status=2).replace("written", "write")
    assert len(list(tmp_path.iterdir())) == 1


def test_the_dropped_pairs_and_the_lexicon_hold_text_as_text(filtered, cli, file, tmp_path, monkeypatch):
    monkeypatch.setattr(workbooks, "SHEET_ROWS", 7)
    text = file("".join(f"{word} ||| {word}\n" for word in DANGEROUS))
    filtered("-i", text, "--min-score", 99, "--dropped", tmp_path / "dropped.xlsx")
    first, second = sheets(tmp_path / "dropped.xlsx")
    assert first[0] == second[0] and [row[3:] for row in first[1:] + second[1:]] == [[word] * 2 for word in DANGEROUS]
    cli("train", "-i", text, "--model", "ibm1", "--keep-case", "-o", tmp_path / "model")
    assert ".xlsx" in cli("lexicon", "--load", tmp_path / "model").err
    cli("lexicon", "--load", tmp_path / "model", "-o", tmp_path / "lexicon.xlsx")
    assert {row[0] for sheet in sheets(tmp_path / "lexicon.xlsx") for row in sheet[1:]} == set(DANGEROUS)
    for name in ("dropped.xlsx", "lexicon.xlsx"):
        assert b"<f>" not in zipfile.ZipFile(tmp_path / name).read("xl/worksheets/sheet1.xml")
