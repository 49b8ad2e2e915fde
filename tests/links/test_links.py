"""symmetrize, evaluate and gold files."""

import json

import pytest

from tests.helpers import SAMPLE, SAMPLE_GOLD, command

METHODS = ["intersect", "union", "grow-diag", "grow-diag-final", "grow-diag-final-and"]


@pytest.fixture
def evaluate(cli, tmp_path):
    def run(links, gold, *flags, status=0):
        (tmp_path / "links").write_text(links)
        (tmp_path / "gold").write_text(gold)
        out, err = cli(
            "evaluate", "--links", tmp_path / "links", "--gold", tmp_path / "gold", "--json", *flags, status=status
        )
        return out and json.loads(out), err

    return run


@pytest.mark.parametrize("method", METHODS)
def test_symmetrize_equals_atools(method, shared, cli):
    forward, reverse, expected = (
        shared / "data/peers" / name for name in ("fast_align.forward", "fast_align.reverse", f"atools.{method}")
    )
    assert (
        cli("symmetrize", "--forward", forward, "--reverse", reverse, "--symmetrize", method).out
        == expected.read_text()
    )
    assert cli("atools", "-i", forward, "-j", reverse, "-c", method).out == expected.read_text()


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("forward", "0-0 0-1 3-3 5-0"),
        ("reverse", "0-0 3-4"),
        ("intersect", "0-0"),
        ("union", "0-0 0-1 3-3 3-4 5-0"),
        ("grow-diag", "0-0 0-1"),
        ("grow-diag-final", "0-0 0-1 3-3 3-4 5-0"),
        ("grow-diag-final-and", "0-0 0-1 3-3"),
    ],
)
def test_symmetrize_by_hand(method, expected, cli, tmp_path):
    (tmp_path / "f").write_text("\n5-0 0-0 0-1 3-3\n")
    (tmp_path / "r").write_text("\n0-0 3-4 3-4")
    flags = "--forward", tmp_path / "f", "--reverse", tmp_path / "r", "--symmetrize", method
    assert cli("symmetrize", *flags).out == f"\n{expected}\n"


def test_unequal_files_leave_no_output(cli, tmp_path):
    (tmp_path / "f").write_text("0-0\n" * 3)
    (tmp_path / "r").write_text("0-0\n" * 2)
    err = cli(
        "symmetrize", "--forward", tmp_path / "f", "--reverse", tmp_path / "r", "-o", tmp_path / "o", status=2
    ).err
    assert "has 3 lines" in err and "has 2" in err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["f", "r"]


@pytest.mark.parametrize(
    ("gold", "flags"),
    [
        ("0-0 1?1 2-2\n0-1\n", []),
        ("0-0 1p1 2-2\r\n0-1", []),
        ("0-0 1p1 2-2\n0-1\n\n \n\n", []),
        ("\ufeff0-0-S 1-1-P 2-2\n0-1\n", []),
        ("1-1 2?2 3-3\n1-2\n", ["--gold-base", 1]),
        ("0-0 1?1 2-2\n1-0\n", ["--gold-swap"]),
        ("0001 1 1 S\n0001 2 2 P 0.5\n0001 3 3\n0001 0 4 S\n\n0002 1 2 S\n", []),
        ("1005 1 2\n1001 1 1\n1001 2 2 P\n1001 3 3\n", []),
    ],
)
def test_scores_by_hand(gold, flags, evaluate):
    # 5 links, 3 sure gold links; 2 of the links are sure and 1 more is possible.
    scores, _ = evaluate("0-0 1-1 2-3\n0-1 4-4\nnot read\n", gold, *flags)
    expected = {"aer": 3 / 8, "precision": 2 / 5, "recall": 2 / 3, "f_measure": 1 / 2, "precision_possible": 3 / 5}
    assert scores == pytest.approx(expected | {"sentences": 2})


def test_gold_can_start_later(evaluate):
    assert evaluate("5-5\n0-0\n", "0-0\n", "--gold-start", 2)[0]["aer"] == 0


def test_gold_that_looks_misread_draws_a_warning(evaluate):
    assert "--gold-base 1" in evaluate("0-0 1-1\n" * 3, "1-1 2-2\n" * 3)[1]
    assert "--gold-swap" in evaluate("0-1 1-3 2-0\n", "1-0 3-1 0-2\n")[1]
    assert evaluate("0-1 1-3 2-0\n", "0-1 1-3 2-0\n")[1] == ""


def test_gold_of_other_lines_draws_the_start_that_fits(cli, file):
    lines, count = SAMPLE.read_text().splitlines(keepends=True), SAMPLE_GOLD.read_text().count("\n")
    reordered = [
        " ||| ".join([a, " ".join(b.split()[::-1])]) + "\n" for a, b in (x.split(" ||| ") for x in lines[::-1])
    ]
    corpus = file("".join(reordered[:count] + lines))
    out, err = cli("align", "-i", corpus, "--gold", SAMPLE_GOLD, "--model", "ibm1")
    assert f"--gold-start {count + 1}." in err
    assert f"--gold-start {count + 1}." in command("evaluate", "--links", "-", "--gold", SAMPLE_GOLD, input=out).err
    assert "--gold-start" not in cli("align", "-i", corpus, "--gold", SAMPLE_GOLD, "--gold-start", count + 1).err


def test_evaluate_agrees_with_align_on_tagged_sentences(cli, file):
    tagged = "<s snum=3> the black cat </s> ||| le chat noir\n<s snum=6> the dog </s> ||| le chien\n"
    corpus = file(tagged + "a ||| le chat , un\n" * 4 + SAMPLE.read_text())
    gold = "--gold", file("3 1 1\n3 2 3\n3 3 2\n6 1 1\n6 2 2\n6 1 2\n", "gold.wa")
    out, err = cli("align", "-i", corpus, *gold)
    links, wa = file(out, "links"), file(cli("align", "-i", corpus, "--output-format", "wa").out, "links.wa")
    for flags in (["--links", links, "-i", corpus], ["--links", wa], ["--links", wa, "-i", corpus]):
        assert cli("evaluate", *flags, *gold).out[:10] in err.split("iteration")[-1]
    assert "pass the corpus too" in cli("evaluate", "--links", links, *gold, status=2).err


def test_wa_links_are_scored_against_lines(evaluate):
    assert evaluate("0001 1 1 S\n0003 2 1 S\n0004 5 5 S\n", "0-0\n0-0\n1-0\n")[0]["recall"] == 2 / 3


def test_bad_files_are_errors(evaluate):
    assert "links, line 2: '1:1' is not a link" in evaluate("0-0\n1:1\n", "0-0\n0-0\n", status=2)[1]
    assert "has 1 lines, but line 2" in evaluate("0-0\n", "0-0\n0-0\n", status=2)[1]
    assert "gold, line 2" in evaluate("0-0\n", "1 1 1\n1 x\n", status=2)[1]
    assert "no gold links" in evaluate("0-0\n", "\n", status=2)[1]
