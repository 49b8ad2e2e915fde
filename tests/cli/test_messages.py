"""What a command says beside its results."""

import bz2
import gzip
import lzma
import re

import pyarrow as pa
import pytest

from sparkalign.cli.messages import without_flags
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
    assert without_flags("x failed. Pass --a, or pass --b. Try --c.", {"--a", "--c"}) == "x failed. Pass --b."


@pytest.mark.parametrize("flags", ["--gold-swap", "--gold-start 3", "--conf a=b"])
def test_a_flag_without_its_subject_draws_a_warning(flags, cli):
    assert f"{flags.split()[0]} is ignored" in cli("align", "-i", SAMPLE, "--model", "ibm1", *flags.split()).err


def test_advice_on_a_stream_keeps_no_words(caplog):
    advice, before = TokenAdvice(), pa.total_allocated_bytes()
    for number in range(5000):
        advice.add([pa.table({"word": [f"{number:01000}word."], "count": [1]})] * 2)
    assert pa.total_allocated_bytes() - before < 100_000
    advice.report(Reading())
    assert "--tokenize" in caplog.text
