"""Input that could be read without an error, but wrongly."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sparkalign.errors import SparkalignError, log
from tests.readers.test_reader import read


@pytest.fixture
def warnings(monkeypatch):
    heard = []
    monkeypatch.setattr(log, "warning", lambda message: heard.append(str(message)))
    return heard


def written(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return str(path)


@pytest.mark.parametrize("given", [{}, {"columns": "1,2"}, {"columns": "en,fr"}])
def test_parquet_columns_are_matched_by_name(given, tmp_path):
    pq.write_table(pa.table({"en": ["cat"], "fr": ["chat"]}), tmp_path / "a.parquet")
    pq.write_table(pa.table({"fr": ["chien"], "en": ["dog"]}), tmp_path / "b.parquet")
    assert read(input=str(tmp_path), **given) == [(["cat"], ["chat"]), (["dog"], ["chien"])]


def test_parquet_files_with_other_columns_draw_a_warning(tmp_path, warnings):
    pq.write_table(pa.table({"en": ["cat"], "fr": ["chat"]}), tmp_path / "a.parquet")
    pq.write_table(pa.table({"de": ["Hund"], "en": ["dog"]}), tmp_path / "b.parquet")
    read(input=str(tmp_path))
    assert "de and en, but the file before it from en and fr" in warnings[0]


@pytest.mark.parametrize(
    ("kind", "entry"), [("Delta", "_delta_log/0.json"), ("Hudi", ".hoodie/a"), ("Iceberg", "metadata/v1.metadata.json")]
)
def test_a_table_with_a_log_is_refused(kind, entry, tmp_path):
    pq.write_table(pa.table({"en": ["cat"], "fr": ["chat"]}), tmp_path / "a.parquet")
    written(tmp_path / entry, "{}")
    with pytest.raises(SparkalignError, match=f"in {kind} format"):
        read(input=str(tmp_path))


def test_columns_are_obeyed_or_named(tmp_path, warnings):
    bars, tabs = written(tmp_path / "bars", "a ||| x\n"), written(tmp_path / "tabs", "a\tx\n")
    assert read(input=tabs, columns="2,1") == read(input=bars, columns="2,1") == [(["x"], ["a"])]
    assert read(source=tabs, target=bars, columns="2,1") == [(["x"], ["a"])]
    assert read(input=written(tmp_path / "three", "7 ||| a ||| x\n"), columns="2,3") == [(["a"], ["x"])]
    assert not warnings
    assert read(input=bars, columns="fr,en") == read(input=bars, columns="2,3") == [(["a"], ["x"])]
    read(source=bars, target=bars, columns="3,3")
    read(input=bars, extensions="e,f")
    read(source=bars, target=bars, input_format="csv")
    assert [warning.split()[0] for warning in warnings] == ["--columns"] * 3 + ["--extensions", "--input-format"]


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("tsv", "en\tfr\ncat\tchat\n", "FR\tEN\nchien\tdog\n"),
        ("csv", "en,fr\ncat,chat\n", "fr,en\nchien,dog\n"),
        ("jsonl", '{"en": "cat", "fr": "chat"}', '{"fr": "chien", "en": "dog"}'),
    ],
)
def test_a_language_stays_on_its_side_in_every_file(name, first, second, tmp_path):
    files = [written(tmp_path / f"{number}.{name}", text) for number, text in enumerate((first, second))]
    assert list(filter(None, read(input=files))) == [(["cat"], ["chat"]), (["dog"], ["chien"])]


def test_a_range_placeholder_is_an_empty_side(tmp_path):
    corpus = written(tmp_path / "verses", "a flower ||| <range>\na <range> ||| x\n")
    assert read(input=corpus) == [None, (["a", "<range>"], ["x"])]


@pytest.mark.parametrize("words", ["ฉัน กิน ข้าว", "私 は 水 を 飲み ます", "ខ្ញុំ ញ៉ាំ បាយ"])
@pytest.mark.parametrize("space", [" ", "", "\u200b"])
def test_text_without_spaces_draws_the_hint(words, space, tmp_path, warnings):
    read(input=written(tmp_path / "corpus", f"I eat ||| {words.replace(' ', space)}\n"))
    assert any("--tokenize" in warning for warning in warnings) == (space != " ")
