"""--dictionary: its formats, and its weight against the corpus."""

import gzip
import io

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sparkalign
from sparkalign.model.alignment import MODEL_NAMES
from sparkalign.readers.entries import read_entries
from sparkalign.readers.reading import Reading
from tests.helpers import SAMPLE, cipher_corpus, t_table, train, write_corpus

CORPUS, TRUTH = cipher_corpus(300)
GLOSSARY = "badger ||| oqu\nkettle ||| zimp\nwalnut ||| frux\n"
WEIGHTED = [(["badger"], ["oqu"], 2.5), (["tea", "kettle"], ["zïmp"], 1)]
UNWEIGHTED = [(left, right, 1) for left, right, _ in WEIGHTED]


def parquet(**columns):
    pq.write_table(pa.table(columns), file := io.BytesIO())
    return file.getvalue()


def tmx(*pairs):
    units = "".join(
        f'<tu><tuv xml:lang="en"><seg>{a}</seg></tuv><tuv xml:lang="fr"><seg>{b}</seg></tuv></tu>' for a, b in pairs
    )
    return f'<tmx><header srclang="en"/><body>{units}</body></tmx>'


def entries(path, **reading):
    return [entry[1:] for entry in read_entries(path, Reading(**reading))]


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("d.txt", "badger ||| oqu ||| 2.5\r\n\r\ntea kettle ||| zïmp\r\n", WEIGHTED),
        ("d.gz", gzip.compress("badger ||| oqu ||| 2.5\ntea kettle ||| zïmp".encode("utf-16")), WEIGHTED),
        ("d.tsv", "badger\toqu\t2.5\ntea kettle\tzïmp\t\n", WEIGHTED),
        ("d.tsv", "English\tFrench\tWeight\nbadger\toqu\t2.5\ntea kettle\tzïmp\n", WEIGHTED),
        ("d.tsv", "\ufeffsource\ttarget\nbadger\toqu\ntea kettle\tzïmp\n", UNWEIGHTED),
        ("d.csv", "Terms,,\n\nweight,en,fr\n2.5,badger,oqu\n1,tea kettle,zïmp\n", WEIGHTED),
        ("d.csv", 'badger,oqu,2.5\n"tea\nkettle",zïmp,1\n', WEIGHTED),
        ("d.csv", "sep=;\nen;fr;count\nbadger;oqu;2.5\ntea kettle;zïmp;\n".encode("cp1252"), WEIGHTED),
        ("d.jsonl", '{"a": "badger", "b": "oqu", "weight": 2.5}\n{"a": ["tea", "kettle"], "b": "zïmp"}\n', WEIGHTED),
        ("d.parquet", parquet(weight=[2.5, None], a=["badger", "tea kettle"], b=["oqu", "zïmp"]), WEIGHTED),
        ("d.tmx", tmx(("badger", "oqu"), ("tea kettle", "zïmp")), UNWEIGHTED),
        ("d.po", 'msgid "badger"\nmsgstr "oqu"\n\nmsgid "tea kettle"\nmsgstr "zïmp"\n', UNWEIGHTED),
        ("d.txt", "badger oqu 2.5\nkettle zïmp\n", [WEIGHTED[0], (["kettle"], ["zïmp"], 1)]),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("d.") else "",
)
def test_formats(name, content, expected, file):
    assert entries(file(content, name)) == expected


def test_the_corpus_flags_that_apply(file, caplog):
    table = file("id,fr,en,note\n7,l'eau,water,\n", "d.csv")
    assert entries(table, columns="en,fr") == [(["water"], ["l'eau"], 1)]
    assert "not read: id, note" in caplog.text
    assert entries(file(tmx(("water!", "eau"))), columns="fr,en", tokenize=True) == [(["eau"], ["water", "!"], 1)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a ||| b\nc\n", "line 2: not two sides"),
        ("a ||| b ||| 1 ||| 2\n", "line 1: not two sides"),
        ("a b c\n", "the weight 'c'"),
        ("a\tb\t1\nc\td\t-1\n", "line 2: the weight '-1'"),
        ("a\tb\t2,5\nc\td\t1\n", "line 1: the weight '2,5'"),
        ("a ||| b ||| nan\n", "the weight 'nan'"),
        ('{"a": "x", "b": "y"}\n{"a": "x"}\n', "line 2: not two sides"),
        ("\n", "no usable entry"),
    ],
)
def test_mistakes_are_named_before_any_work(content, message, cli, file):
    err = cli("align", "-i", SAMPLE, "--dictionary", file(content), status=2).err
    assert message in err and "sentence pairs" not in err


def test_a_suspect_dictionary_draws_a_warning(cli, file):
    err = cli("align", "-i", SAMPLE, "--dictionary", file("chat ||| cat\nnoir ||| black\nle |||\n")).err
    assert "with its sides swapped" in err and "1 entries of" in err and "first on line 3" in err


@pytest.mark.parametrize(
    "options", [{}, {"model": "hmm", "prune": 0.01}, *({"model": name} for name in MODEL_NAMES)], ids=str
)
def test_an_entry_listed_once_links_words_that_the_corpus_never_had(options, file, tmp_path):
    sparkalign.train(CORPUS, dictionary=file(GLOSSARY), **options).save(tmp_path / "model")
    model = sparkalign.load(tmp_path / "model")
    for aligner in (model, sparkalign.train(CORPUS[:3], init=model)):
        assert {(1, 2), (2, 1)} <= set(aligner.align("b Badger kettle c", "r zimp oqu s"))


@pytest.mark.parametrize(
    "options", [{}, {"model": "hmm", "prune": 0.01}, {"model": "ibm2"}, {"model": "i2cr2"}], ids=str
)
def test_the_corpus_outvotes_a_wrong_entry_unless_it_is_very_heavy(options, file):
    light, heavy = (sparkalign.train(CORPUS, dictionary=file(f"b ||| s ||| {w}"), **options) for w in (1, 1e5))
    assert light.align("b c", "s r", symmetrize="reverse", rule="t") == [(0, 1), (1, 0)]
    assert (0, 0) in heavy.align("b c", "s r", symmetrize="reverse", rule="t")


@pytest.mark.parametrize("options", [{}, {"prune": 0.01}])
def test_it_is_in_the_first_e_step(options, file):
    """After one iteration, 'b' can know its partner only if 'a' had already taken the other."""
    t = t_table(train([("a b", "y x")], schedule="ibm1:1", dictionary=file("a ||| x"), **options))
    assert t["b", "y"] > 1.2 * t["b", "x"]


def test_it_is_an_input_and_part_of_what_a_run_resumes(cli, file, tmp_path):
    glossary, corpus = file(GLOSSARY), write_corpus(tmp_path / "text", CORPUS)
    cli("align", "-i", corpus, "--dictionary", glossary, "-o", glossary, status=2)
    flags = "train", "-i", corpus, "-o", tmp_path / "model", "--resume", "--dictionary"
    cli(*flags, glossary)
    cli(*flags, glossary)
    assert "--overwrite" in cli(*flags, file("a ||| b", "other"), status=2).err
