"""Write the benchmark corpora: python -m benchmarks.corpora DATA OUT

DATA holds the HLT-NAACL 2003 English-French data, as the folder wpt03-en-fr or as wpt03-en-fr.tar.xz, and optionally
XL-WA as xl-wa/LANGUAGE/{test,dev,train}.tsv, the corpora of docs/refiner.md as gold/NAME.{txt,gold}.xz, and
untokenized Europarl as europarl-raw.{en,fr}.gz. Every Hansards corpus starts with the 447 test and the 37 trial pairs.
"""

import argparse
import lzma
import random
import re
import shutil
import tarfile
from collections.abc import Iterable, Iterator
from pathlib import Path

Pairs = list[tuple[str, str]]

TEST_PAIRS, TRIAL_PAIRS, TEST_PAIRS_FOR_DEVELOPMENT = 447, 37, 100
LANGUAGES = ("da", "es", "hu", "it", "ru")
_TEST_LINES = {"ro-en": 248, "ja-en": 582}
_LEADING = {"10k": 10_000, "100k": 100_000, "full": None}
_SAMPLED = {"10k-random": 10_000, "100k-random": 100_000, "248k": 247_878, "744k": 743_989}
_SEED = 0


def save(path: Path, lines: Iterable[str]) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in lines)


def lines_of(path: Path) -> list[str]:
    """Only a line feed ends a line, where `splitlines` would also cut at U+0085 and the like."""
    with path.open(encoding="utf-8", newline="\n") as file:
        return [line.removesuffix("\n") for line in file]


def pairs_of(corpus: Path) -> Pairs:
    return [(left.strip(), right.strip()) for left, right in (line.split("|||") for line in lines_of(corpus))]


def _file_pair(english: Path) -> list[str]:
    def side(path: Path) -> Iterable[str]:
        for line in path.read_bytes().decode("latin-1").lower().removesuffix("\n").split("\n"):
            words = line.split()
            yield " ".join(words[2:-1] if line.startswith("<s snum=") else words)

    return [" ||| ".join(pair) for pair in zip(side(english), side(english.with_suffix(".f")), strict=True)]


def _gold(path: Path, first_line: int) -> list[tuple[int, int, int, str]]:
    rows = [line.split() for line in path.read_text().splitlines()]
    lines = {number: line for line, number in enumerate(sorted({row[0] for row in rows}), start=first_line)}
    return [(lines[number], int(left), int(right), kind) for number, left, right, kind in rows]


def write_hansards(root: Path, out: Path, small: bool) -> None:
    judged = _file_pair(root / "test/test.e") + _file_pair(root / "trial/trial.e")
    training: list[str] = []
    for english in sorted((root / "training").glob("*.e")):
        if not small or len(training) < 10_000:
            training += _file_pair(english)
    for name in ["10k"] if small else _LEADING:
        save(out / f"hansards-{name}.txt", judged + training[: _LEADING[name]])
    for name in [] if small else _SAMPLED:
        save(out / f"hansards-{name}.txt", judged + random.Random(_SEED).sample(training, _SAMPLED[name]))
    test, trial = _gold(root / "answers/test.wa.nonullalign", 1), _gold(root / "trial/trial.wa", TEST_PAIRS + 1)
    early = [link for link in test if link[0] <= TEST_PAIRS_FOR_DEVELOPMENT]
    late = [link for link in test if link[0] > TEST_PAIRS_FOR_DEVELOPMENT]
    for name, links in {"": test, "-development": early + trial, "-last-347": late}.items():
        save(out / f"hansards{name}.gold", (" ".join(map(str, link)) for link in links))


def write_xl_wa(folder: Path, out: Path) -> None:
    """Its train links are automatic, so only the train text is used."""
    parts = {
        name: [line.split("\t") for line in (folder / f"{name}.tsv").read_text(encoding="utf-8").splitlines()]
        for name in ("test", "dev", "train")
    }
    save(out / f"xlwa-{folder.name}.txt", (f"{row[0]} ||| {row[1]}" for rows in parts.values() for row in rows))
    save(out / f"xlwa-{folder.name}.gold", (row[2] for row in parts["test"]))
    development = _as_wa((row[2] for row in parts["dev"]), first_line=len(parts["test"]) + 1)
    save(out / f"xlwa-{folder.name}-development.gold", development)


def _as_wa(lines: Iterable[str], first_line: int) -> Iterator[str]:
    """Yield Pharaoh gold as .wa entries, which name their lines."""
    for number, line in enumerate(lines, start=first_line):
        for left, mark, right in re.findall(r"(\d+)([-?])(\d+)", line):
            yield f"{number} {int(left) + 1} {int(right) + 1} {'S' if mark == '-' else 'P'}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--small", action="store_true", help="of the Hansards corpora, only hansards-10k")
    flags = parser.parse_args()
    flags.out.mkdir(parents=True, exist_ok=True)
    root = flags.data / "wpt03-en-fr"
    if not root.is_dir():
        with tarfile.open(flags.data / "wpt03-en-fr.tar.xz") as archive:
            archive.extractall(flags.out, filter="data")
        root = flags.out / root.name
    write_hansards(root, flags.out, flags.small)
    for raw in flags.data.glob("europarl-raw.*.gz"):
        shutil.copyfile(raw, flags.out / raw.name)
    for packed in sorted(flags.data.glob("gold/*.xz")):
        (flags.out / packed.stem).write_bytes(lzma.decompress(packed.read_bytes()))
    for name, count in _TEST_LINES.items():
        if (gold := flags.out / f"{name}.gold").exists():
            lines = gold.read_text().split("\n")
            save(flags.out / f"{name}-test.gold", lines[:count])
            save(flags.out / f"{name}-development.gold", _as_wa(lines[count:], first_line=count + 1))
    for test in sorted(flags.data.glob("xl-wa/*/test.tsv")):
        write_xl_wa(test.parent, flags.out)


if __name__ == "__main__":
    main()
