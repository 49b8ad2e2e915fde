"""What a command says beside its results."""

import bz2
import gzip
import lzma
import re

import pyarrow as pa
import pytest

from sparkalign.cli.main import COMMANDS, DROP_INS
from sparkalign.errors import Hint, Message, SparkalignError, log
from sparkalign.readers.advice import TokenAdvice
from sparkalign.readers.reading import Reading
from tests.helpers import SAMPLE


@pytest.mark.parametrize(
    ("ending", "unpack"),
    [
        ("gz", gzip.decompress),
        ("bz2", bz2.decompress),
        ("xz", lzma.decompress),
        ("zst", lambda data: pa.CompressedInputStream(pa.BufferReader(data), "zstd").read()),
    ],
)
def test_outputs_are_compressed_by_their_names(ending, unpack, cli, tmp_path):
    links, again, tokens, lexicon = (tmp_path / f"{name}.{ending}" for name in "abcd")
    cli("align", "-i", SAMPLE, "-o", links, "--tokens", tokens, "--save", tmp_path / "m")
    cli("align", "-i", SAMPLE, "-o", again, "--partitions", 4)
    cli("lexicon", "--load", tmp_path / "m", "-o", lexicon)
    assert unpack(links.read_bytes()).decode() == cli("align", "-i", SAMPLE).out
    assert links.read_bytes() == again.read_bytes() and unpack(tokens.read_bytes()) == SAMPLE.read_bytes()
    assert unpack(lexicon.read_bytes()).decode() == cli("lexicon", "--load", tmp_path / "m").out


def test_a_name_that_promises_another_format_draws_a_hint(cli, tmp_path):
    flags = "align", "-i", SAMPLE, "--model", "ibm1", "-o"
    assert "add --output-format jsonl" in cli(*flags, tmp_path / "x.jsonl.gz").err
    assert "warning" not in cli(*flags, tmp_path / "x.jsonl", "--output-format", "text").err + cli(*flags, "-").err


def test_pairs_without_links_are_counted(cli):
    out, err = cli("align", "-i", SAMPLE, "--model", "ibm1", "--threshold", 0.95)
    assert 0 < out.splitlines().count("") == int(re.search(r"(\d+) usable pairs got no links", err)[1])


def test_only_flags_of_the_command_are_named(cli, file):
    corpus = file("a ||| b\nno bars\n")
    assert "--skip-bad-lines" in cli("align", "-i", corpus, status=2).err
    assert cli("fast_align", "-i", corpus, status=2).err.endswith("between the two sentences.\n")
    untidy = file(f"Café, s'il vous plaît. ||| Tea.\n{'a ' * 2000}||| b\n".encode("cp1252"))
    assert cli("align", "-i", untidy).err.count(" --") == 3 and " --" not in cli("fast_align", "-i", untidy).err


@pytest.mark.parametrize(
    ("name", "remedy", "memory_remedy"),
    [
        (
            "align",
            ", or pass --tokenize, or pass --source",
            ". Lower --max-length, or bound the table with --max-pairs",
        ),
        ("filter", ", or pass --tokenize, or pass --source", ". Lower --max-length"),
        ("sample", "", ""),
        ("fast_align", "", ""),
        ("eflomal-align", ", or pass --source", ""),
    ],
)
def test_a_command_shows_the_hints_that_it_has_options_for(name, remedy, memory_remedy, cli, monkeypatch):
    hints = Hint("tokenize", ", or pass --tokenize"), Hint("source", ", or pass --source")
    message = Message("100% failed. Mend it", *hints, ".")
    errors = [MemoryError(), SparkalignError(message)]

    def fail(arguments):
        log.warning(message)
        raise errors.pop()

    if name in COMMANDS:
        monkeypatch.setitem(COMMANDS, name, COMMANDS[name]._replace(run=fail))
    else:
        monkeypatch.setattr(DROP_INS[name], "main", fail)
    shown = f"100% failed. Mend it{remedy}.\n"
    assert cli(name, status=2).err == f"warning: {shown}error: {shown}"
    assert cli(name, status=2).err.endswith(f"error: out of memory{memory_remedy}.\n")


@pytest.mark.parametrize("flags", ["--gold-swap", "--gold-start 3", "--conf a=b"])
def test_a_flag_without_its_subject_draws_a_warning(flags, cli):
    assert f"{flags.split()[0]} is ignored" in cli("align", "-i", SAMPLE, "--model", "ibm1", *flags.split()).err


@pytest.mark.parametrize(
    ("text", "is_unsegmented"),
    [
        ("I eat ||| 我吃\nyou go ||| 你去\n", True),
        ("I drink tea ||| お茶だ\n", True),
        ("我吃饭 ||| กินข้าว\n", True),
        ("I eat ||| 我 吃\n", False),
        ("house ||| 房子\nwater ||| 水\n", False),
    ],
)
def test_the_shortest_unsegmented_sentences_draw_the_hint(text, is_unsegmented, cli, file):
    assert ("--tokenize" in cli("align", "-i", file(text * 3), "--model", "ibm1").err) == is_unsegmented


def test_the_eflomal_drop_in_says_once_that_its_scores_are_on_another_scale(cli, tmp_path):
    flags = "eflomal-align", "-i", SAMPLE, "--overwrite", "-f", tmp_path / "links"
    assert "scale" not in cli(*flags).err
    assert cli(*flags, "-F", tmp_path / "f", "-R", tmp_path / "r").err.count("not on eflomal's scale") == 1


def test_advice_on_a_stream_keeps_no_words(caplog):
    advice, before = TokenAdvice(), pa.total_allocated_bytes()
    for number in range(5000):
        advice.add([pa.table({"word": [f"{number:01000}word."], "count": [1]})] * 2)
    assert pa.total_allocated_bytes() - before < 100_000
    advice.report(Reading(), 1)
    assert "--tokenize" in caplog.text
