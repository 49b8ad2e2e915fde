import subprocess

import pytest

from tests.helpers import SAMPLE, SPARKALIGN, command


def last_field(log, words):
    return float([line for line in log.splitlines() if words in line][-1].split()[-1])


@pytest.mark.parametrize(("flags", "name", "tension"), [("-dovs", "forward", 6.43501), ("-dovsr", "reverse", 10.938)])
def test_fast_align_prints_what_the_program_prints(flags, name, tension, cli, corpora, shared):
    out, err = cli("fast_align", "-i", corpora / "hansards-10k.txt", flags)
    ours = [line.split(" ||| ") for line in out.splitlines()[:447]]
    theirs = (shared / f"data/peers/fast_align.{name}").read_text().splitlines()
    assert sum(a == b for (a, _), b in zip(ours, theirs, strict=True)) >= 0.98 * 447
    assert last_field(err, "final tension") == pytest.approx(tension, abs=1e-3)
    if name == "forward":
        scored = [
            line.split(" ||| ") for line in (shared / "data/peers/fast_align.forward-scores").read_text().splitlines()
        ]
        assert sum(a == b for a, b in zip(ours, scored, strict=True)) >= 0.98 * 447
        assert last_field(err, "expected target length") == 1.19218


@pytest.mark.parametrize("flags", [["-dov"], ["-dor"], [], ["-N", "-T", 3], ["-d", "-I", 1]])
def test_a_written_table_aligns_the_same_again(flags, cli, tmp_path):
    text = SAMPLE.read_text() + "<eps> Cat ||| Chat <eps>\n"
    (tmp_path / "c").write_text(text)
    out, err = cli("fast_align", "-i", tmp_path / "c", "-s", "-p", tmp_path / "p", "-t", -100_000, *flags)
    learned = [
        "-m",
        last_field(err, "expected target length"),
        *(["-T", last_field(err, "final tension")] if flags else []),
    ]
    forced = cli("fast_align", "-i", tmp_path / "c", "-f", tmp_path / "p", *flags, *learned).out
    for line, first, again in zip(text.splitlines(), out.splitlines(), forced.splitlines(), strict=True):
        (links, score), (*pair, forced_links, forced_score) = first.split("|||"), again.split("|||")
        assert "|||".join(pair).strip() == line and forced_links.split() == links.split()
        assert float(forced_score) == pytest.approx(float(score), abs=1e-3)


def test_fast_align_is_not_poisoned_by_an_empty_side(cli, tmp_path):
    (tmp_path / "c").write_text(" ||| x\n" + SAMPLE.read_text())
    assert cli("fast_align", "-i", tmp_path / "c", "-dov").out == "\n" + cli("fast_align", "-i", SAMPLE, "-dov").out


def test_force_align_scripts_get_an_answer_for_each_line(cli, tmp_path):
    cli("fast_align", "-i", SAMPLE, "-dv", "-p", tmp_path / "p")
    exchanges = {
        ("fast_align", "-i", "-", "-d", "-f", tmp_path / "p"): (
            "the cat ||| le chat",
            "the cat ||| le chat ||| 0-0 1-1 ||| -",
        ),
        ("atools", "-i", "-", "-j", "-", "-c", "union"): ("1-1\n0-0", "0-0 1-1\n"),
    }
    for arguments, (question, answer) in exchanges.items():
        with subprocess.Popen(
            [*SPARKALIGN, *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as process:
            for _ in range(2):
                print(question, file=process.stdin, flush=True)
                assert process.stdout.readline().startswith(answer)
            process.stdin.close()


def test_atools_other_commands(cli, tmp_path):
    (tmp_path / "a").write_text("1-0 0-2\n")
    (tmp_path / "b").write_text("1-0\n")
    assert cli("atools", "-i", tmp_path / "a").out == "0-2 1-0\n"
    assert cli("atools", "-i", tmp_path / "a", "-c", "invert").out == "0-1 2-0\n"
    assert cli("atools", "-i", tmp_path / "a", "-c", "display").out == " 012\n0..*0\n1*..1\n 012\n\n"
    assert (
        cli("atools", "-i", tmp_path / "a", "-j", tmp_path / "b", "-c", "fmeasure").out == "P: 0.5\nR: 1\nF: 0.666667\n"
    )
    assert "odd number" in command("atools", "-i", "-", "-j", "-", "-c", "union", input="0-0\n", status=2).err


def test_fast_align_says_that_it_has_loaded_before_it_reads(cli, tmp_path):
    cli("fast_align", "-i", SAMPLE, "-dv", "-p", tmp_path / "p")
    arguments, entries = ("fast_align", "-i", "-", "-d", "-f", tmp_path / "p"), (tmp_path / "p").read_text().count("\n")
    with subprocess.Popen(
        [*SPARKALIGN, *arguments], stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        assert process.stderr.readline() == f"Loaded {entries} translation parameters.\n"
        process.stdin.close()


def test_fast_align_takes_further_bars_as_text(cli, file):
    text = SAMPLE.read_text() + "a house ||| une maison {0} une fleur\nthe a{0}b cat ||| le chat {0}\n"
    with_bars, plain = (cli("fast_align", "-i", file(text.format(word)), "-dov").out for word in ("|||", "xxx"))
    assert with_bars == plain and plain.splitlines()[-1]
