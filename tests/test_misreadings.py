"""Input that could be read without an error, but wrongly."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sparkalign.errors import SparkalignError, log
from tests.test_reader import read


@pytest.fixture
def warnings(monkeypatch):
    heard = []
    monkeypatch.setattr(log, "warning", heard.append)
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


def test_ignored_columns_are_named(tmp_path, warnings):
    bars, tabs = written(tmp_path / "bars", "a ||| x\n"), written(tmp_path / "tabs", "a\tx\n")
    assert read(input=tabs, columns="2,1") == [(["x"], ["a"])]
    assert not warnings
    read(input=bars, columns="2,1")
    read(source=tabs, target=tabs, columns="2,2")
    assert ["--columns is ignored" in warning for warning in warnings] == [True, True]


def test_a_range_placeholder_is_an_empty_side(tmp_path):
    corpus = written(tmp_path / "verses", "a flower ||| <range>\na <range> ||| x\n")
    assert read(input=corpus) == [None, (["a", "<range>"], ["x"])]


@pytest.mark.parametrize("words", ["ฉัน กิน ข้าว", "私 は 水 を 飲み ます", "ខ្ញុំ ញ៉ាំ បាយ"])
@pytest.mark.parametrize("space", [" ", "", "\u200b"])
def test_text_without_spaces_draws_the_hint(words, space, tmp_path, warnings):
    read(input=written(tmp_path / "corpus", f"I eat ||| {words.replace(' ', space)}\n"))
    assert any("--tokenize" in warning for warning in warnings) == (space != " ")
