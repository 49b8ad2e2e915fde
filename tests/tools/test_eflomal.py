"""The eflomal drop-in and the shims, beside the real eflomal and under the real OpusFilter."""

import io
import json
import os
import sys
import venv
from pathlib import Path

import pytest

from benchmarks.cleaning import area
from benchmarks.opusfilter import write_job
from sparkalign.tools.dropin import eflomal as ours
from tests.helpers import SAMPLE, cipher_corpus, command, parse_links, spelled, write_corpus

BIN = Path(sys.executable).parent
PAIRS, TRUE_LINKS = cipher_corpus(400)


def real_eflomal():
    return pytest.importorskip("eflomal", reason="eflomal is not installed; `make test` builds it with a C compiler")


@pytest.fixture(scope="module")
def on_shims(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shims") / "with 'space'"
    command("shims", folder)
    return os.environ | {"PATH": f"{folder}:{os.environ['PATH']}", "PYTHONPATH": str(folder)}


def links_in(path):
    return [set(parse_links(line)) for line in path.read_text().splitlines()]


def test_each_direction_links_a_word_once(cli, tmp_path):
    forward, reverse = tmp_path / "f", tmp_path / "r"
    assert cli("eflomal-align", "-i", SAMPLE, "-f", forward, "-r", reverse) == ("", "")
    repeats = [
        [
            sum(len(line_links) - len({link[side] for link in line_links}) for line_links in links_in(path))
            for side in (0, 1)
        ]
        for path in (forward, reverse)
    ]
    assert repeats[0][1] == repeats[1][0] == 0 < repeats[0][0] + repeats[1][1]
    assert "--overwrite" in cli("eflomal-align", "-i", SAMPLE, "-f", forward, status=2).err


def test_text_is_cut_as_eflomal_cuts_it_and_files_are_filled_in_place(cli, file, tmp_path):
    lefts, rights = ([" ".join(pair[side]) for pair in PAIRS] for side in (0, 1))
    source = file("\n".join([*lefts, lefts[0].replace(" ", "\u00a0"), "", "b " * 1025]) + "\n", "source")
    target = file("\n".join([*rights, rights[0], "r", "r"]) + "\n", "target")
    with open(tmp_path / "scores", "w+") as scores:
        flags = "-f", tmp_path / "f", "-F", scores.name, "-m", 1, "--null-prior", 0.2
        err = cli("eflomal-align", "-s", source, "-t", target, *flags).err
        costs = list(map(float, scores))
    assert links_in(tmp_path / "f") == [*TRUE_LINKS, TRUE_LINKS[0], set(), set()]
    assert len(costs) == 403 and max(costs[:-2]) < 0 < costs[-2] == costs[-1]
    assert "--model 1 is ignored" in err and "null-prior" not in err and "over 1024 tokens" in err


def test_prefixes_and_suffixes_are_obeyed(cli, tmp_path):
    """No word occurs twice, but its third to sixth letters do."""
    pairs = [([f"{n % 97:02}{word:_<4}{n}" for word in left], right) for n, (left, right) in enumerate(PAIRS)]
    flags = "eflomal-align", "-i", write_corpus(tmp_path / "c", pairs), "--overwrite", "-f", tmp_path / "f"
    cli(*flags, "--source-prefix", 6, "--source-suffix", 4)
    assert links_in(tmp_path / "f") == TRUE_LINKS
    cli(*flags)
    assert links_in(tmp_path / "f") != TRUE_LINKS


def test_priors_are_the_programs_own_bytes(cli, file, tmp_path):
    eflomal = real_eflomal()
    forward, reverse = (file(cli("align", "-i", SAMPLE, "--threshold", p).out, str(p)) for p in (0.1, 0.6))
    flags = "-i", SAMPLE, "-f", forward, "-r", reverse
    theirs = command(*flags, program=[BIN / "eflomal-makepriors"]).out
    assert cli("eflomal-makepriors", *flags).out == theirs and "HMMR" in theirs
    assert ours.read_priors(io.StringIO(theirs)) == eflomal.read_priors(io.StringIO(theirs))


@pytest.mark.parametrize(("maker", "user"), [("ours", "theirs"), ("theirs", "ours"), ("ours", "ours")])
def test_priors_of_either_program_work_with_the_other(maker, user, cli, tmp_path):
    if "theirs" in (maker, user):
        real_eflomal()

    def run(who, name, *flags):
        return cli(name, *flags) if who == "ours" else command(*flags, program=[BIN / name])

    corpus, links = write_corpus(tmp_path / "c", PAIRS), ("-f", tmp_path / "f", "-r", tmp_path / "r")
    run(maker, "eflomal-align", "-i", corpus, *links)
    run(maker, "eflomal-makepriors", "-i", corpus, *links, "-p", tmp_path / "priors")
    # No word occurs twice, so only the priors can tell which are swapped. eflomal samples, and misses a few.
    lefts, rights = ([spelled(n, letters) for n in range(60)] for letters in ("BCDFG", "rstvw"))
    new = [(lefts[at : at + 6], [rights[at + n] for n in (0, 1, 3, 2, 4, 5)]) for at in range(0, 60, 6)]
    flags = "-i", write_corpus(tmp_path / "new", new), *links, "--overwrite"
    run(user, "eflomal-align", *flags, "-p", tmp_path / "priors")
    assert sum(len(line_links & {(2, 3), (3, 2)}) for name in "fr" for line_links in links_in(tmp_path / name)) > 20
    if user == "ours":
        run(user, "eflomal-align", *flags)
        assert not any(line_links & {(2, 3), (3, 2)} for line_links in links_in(tmp_path / "f"))


def test_priors_written_by_hand(cli, file, tmp_path):
    priors = file("LEX\tred\trouge\t1\nLEX\tcar\tvoiture\t1\nLEX\t<NULL>\tde\t2\n", "priors")
    cli("eflomal-align", "-i", file("red car ||| voiture rouge\n"), "-p", priors, "-f", tmp_path / "f")
    assert (tmp_path / "f").read_text() == "0-1 1-0\n"


def test_mistakes(cli, file, tmp_path):
    corpus, out = file("a ||| b\nc ||| d\n"), ("-f", tmp_path / "out")
    for message, flags in {
        "line 2: not a prior": ["eflomal-align", "-i", corpus, "-p", file("HMMF\t1\t2\nLEX\ta\tb\tx", "p"), *out],
        "has 2 lines but": ["eflomal-align", "-s", corpus, "-t", file("x\n", "t"), *out],
        "line 1 needs one ' ||| '": ["eflomal-align", "-i", file("a b\n", "bad"), *out],
        "would destroy": ["eflomal-align", "-i", corpus, "-F", corpus],
        "line 2: a link lies outside": [
            "eflomal-makepriors",
            "-i",
            corpus,
            "-f",
            file("\n\n", "f"),
            "-r",
            file("\n1-0", "r"),
        ],
        "line 2: the texts and the links": [
            "eflomal-makepriors",
            "-i",
            corpus,
            "-f",
            tmp_path / "f",
            "-r",
            file("\n", "one"),
        ],
    }.items():
        assert message in cli(*flags, status=2).err
    assert not (tmp_path / "out").exists()


PIPELINE = """
import multiprocessing, sys, tempfile, eflomal
assert not {"numpy", "sparkalign"} & set(sys.modules)
def side(index, count):
    with open(sys.argv[1]) as file:
        yield from list(eflomal.sentences_from_joint_file(file, index))[:count]
def chunk(count):
    with tempfile.NamedTemporaryFile("w+") as links, open("priors") as priors:
        eflomal.Aligner().align(side(0, count), side(1, count), links_filename_fwd=links.name, priors_input=priors)
        return links.read()
eflomal.Aligner(model=3).align(side(0, 400), side(1, 400), "f", "r", quiet=True, use_gdb=False)
with open("priors", "w") as file:
    eflomal.write_priors(file, *eflomal.calculate_priors(side(0, 400), side(1, 400), open("f"), open("r")))
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(*pool.map(chunk, [0, 3]), sep="", end="")
try:
    eflomal.Aligner().align(["a"], [], "f")
except ValueError:
    print("refused")
"""


def test_a_pipeline_whose_python_has_none_of_our_packages(on_shims, tmp_path):
    venv.create(tmp_path / "bare", symlinks=True)
    corpus, python = write_corpus(tmp_path / "c", PAIRS), [tmp_path / "bare/bin/python"]
    *links, last = command("-c", PIPELINE, corpus, program=python, env=on_shims, cwd=tmp_path).out.splitlines()
    assert [set(parse_links(line)) for line in links] == TRUE_LINKS[:3] and last == "refused"


def test_the_executables(on_shims, cli, tmp_path):
    script = f"fast_align -i {SAMPLE} -dov > f && atools -i f -c invert | atools -i - -c invert; eflomal-makepriors -h"
    out = command("-ec", script, program=["sh"], env=on_shims, cwd=tmp_path).out
    assert out.startswith(cli("atools", "-i", tmp_path / "f").out + "usage: sparkalign eflomal-makepriors")


def test_shims_replace_only_shims(cli, file, tmp_path):
    cli("shims", tmp_path / "bin")
    cli("shims", tmp_path / "bin")
    file("the real one", "bin/atools")
    assert "not one of our shims" in cli("shims", tmp_path / "bin", status=2).err
    assert (tmp_path / "bin/atools").read_text() == "the real one"


def test_opusfilter_runs_unchanged(on_shims, tmp_path):
    pytest.importorskip("opusfilter", reason="OpusFilter is not installed; `make test` installs it beside eflomal")
    real, shuffled = [[" ".join(side) for side in pair] for pair in cipher_corpus(100, seed=1)[0]], []
    shuffled += [[left, real[at - 1][1]] for at, (left, _) in enumerate(real)]
    job = write_job(tmp_path, [[" ".join(side) for side in pair] for pair in PAIRS], [*real, *shuffled, ["b", ""]])
    command(job, program=[BIN / "opusfilter"], env=on_shims)
    costs = [max(json.loads(line)["WordAlignFilter"]) for line in (tmp_path / "scores.jsonl").read_text().splitlines()]
    kept = (tmp_path / "kept.left").read_text().splitlines()
    assert area(costs[100:200], costs[:100]) > 0.99 and len(costs) == 201
    assert kept[:100] == [left for left, _ in real] and len(kept) < 110  # with OpusFilter's own thresholds
