"""Run every command on real and on untidy text, and keep all that it writes, to show that a change alters no byte.

Run it in a checkout of each commit, with its own OUT, and compare the two with `diff -r`. Messages are kept too, less
their times.
"""

import gzip
import itertools
import json
import os
import re
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.measure import folders
from sparkalign.cli.main import main as sparkalign

_MODELS = "ibm1 ibm2 i2cr1 i2cr2 i2cr3 i2cr4 i2cr strict-ibm1 hmm ibm2-offset ibm2-hmm convex-hmm fast-align"
_INPUTS = ("pairs.tsv", "pairs.csv", "pairs.jsonl", "pairs.parquet", "pairs.tmx", "pairs.po", "pairs.txt.gz")
_COMMANDS = """
align -i text.txt -o default.txt --save default --gold gold.txt
align -i text.txt -o joint.txt --save joint --model hmm --agreement --gold gold.txt --tune-threshold
align -i text.txt -o fitted.txt --save fitted --gold gold.txt --fit-gold
align -i text.txt -o started.txt --save started --start default --model i2cr4 --tolerance 0.01
train -i text.txt -o random --schedule ibm2:2,i2cr3:2 --start random --sample 300
train -i text.txt -o sync --schedule i2cr2:1 --eg-mode sync --batch-size 500
train -i text.txt -o dice --model strict-ibm1 --strict-beta 1-dice --iterations 2
align --source raw.en --target raw.fr --tokenize -o raw.jsonl --output-format jsonl --save raw
align --source raw.en --target raw.fr --tokenize -o raw.txt --model ibm2
train -i more.txt --init default -o default-more
train -i more.txt --init i2cr4 -o i2cr4-more
train -i more.txt --init i2cr2 -o i2cr2-more
train -i more.txt --model i2cr4 --dictionary words.txt -o i2cr4-dictionary
prepare -i text.txt -o corpus --partitions 3
decode -i corpus --load default -o links.jsonl --output-format jsonl
decode -i corpus --load default -o links.parquet --output-format parquet
decode -i corpus --load default -o links.wa --output-format wa
decode -i corpus --load default -o links.a3 --output-format a3
decode -i more.txt --load default -o unrefined.txt --no-refine
decode -i more.txt --load i2cr4 -o refined.txt --refine
decode -i text.txt --load hmm -o forward.txt --symmetrize forward
decode -i text.txt --load hmm -o reverse.txt --symmetrize reverse
symmetrize --forward forward.txt --reverse reverse.txt -o both.txt
evaluate --links both.txt --links links.wa --gold gold.txt --json
show -i text.txt --load default --gold gold.txt --lines 1-3
report --load i2cr4 -i text.txt --gold gold.txt -o report.html
lexicon --load default -o lexicon.tsv
export --load default -o tables
filter -i text.txt -o kept.txt --dropped dropped.tsv
filter -i pairs.csv --load default -o kept.csv
lex -i text.txt --links default.txt -o lex --max-entries 20
remap --links default.txt --from text.txt --to pieces.txt -o remapped.txt
project -i text.txt --load default --spans left.conll -o right.conll
fast_align -i text.txt -d -o -v -s -p fast_align.params
atools -i forward.txt -j reverse.txt -c grow-diag-final
eflomal-align -i text.txt -f eflomal.forward -r eflomal.reverse -F eflomal.scores
eflomal-makepriors -i text.txt -f eflomal.forward -r eflomal.reverse -p priors.txt
eflomal-align -i more.txt -p priors.txt -f eflomal.more
align -i untidy.txt --skip-bad-lines --model ibm1
align -i untidy.txt
fast_align -i untidy.txt
"""


def _write_inputs(corpora: Path) -> None:
    with (corpora / "hansards-10k.txt").open(encoding="utf-8") as file:
        lines = list(itertools.islice(file, 2000))
    text, lefts = "".join(lines[:1500]), [line.split(" ||| ")[0].split() for line in lines[:1500]]
    pairs = [re.sub(r'["<&\\]', "", line).strip().split(" ||| ") for line in lines[1500:1700]]
    units = ("".join(f'<tuv xml:lang="{k}"><seg>{s}</seg></tuv>' for k, s in zip("ef", p, strict=True)) for p in pairs)
    files = {
        "text.txt": text,
        "more.txt": "".join(lines[1500:]),
        "gold.txt": "".join((corpora / "hansards.gold").read_text().splitlines(keepends=True)[:600]),
        "words.txt": "house ||| chambre\nbadger ||| blaireau ||| 3\n",
        "pieces.txt": re.sub(r"(\w{4})(\w{3})", r"\1@@ \2", text),
        "left.conll": "".join("".join(f"{w} {'B-X' if len(w) > 7 else 'O'}\n" for w in left) + "\n" for left in lefts),
        "untidy.txt": f"Café, oui. ||| Tea.\r\n\nno bars\n{'a ' * 2000}||| b\na\u00a0b ||| c\n |||\n",
        "pairs.tsv": "".join(f"{left}\t{right}\n" for left, right in pairs),
        "pairs.csv": "English,French\n" + "".join(f'"{left}","{right}"\n' for left, right in pairs),
        "pairs.jsonl": "".join(json.dumps({"en": left, "fr": right}) + "\n" for left, right in pairs),
        "pairs.tmx": f'<tmx version="1.4"><body>{"".join(f"<tu>{unit}</tu>" for unit in units)}</body></tmx>',
        "pairs.po": "".join(f'msgid "{left}"\nmsgstr "{right}"\n\n' for left, right in pairs),
    }
    for side in ("en", "fr"):
        with gzip.open(corpora / f"europarl-raw.{side}.gz", "rt", encoding="utf-8") as file:
            files[f"raw.{side}"] = "".join(itertools.islice(file, 1000))
    for name, content in files.items():
        Path(name).write_text(content, encoding="utf-8")
    Path("pairs.txt.gz").write_bytes(gzip.compress(files["more.txt"].encode("utf-16"), mtime=0))
    pq.write_table(pa.table({"en": [pair[0] for pair in pairs], "fr": [pair[1] for pair in pairs]}), "pairs.parquet")


def _commands() -> Iterator[str]:
    for model in _MODELS.split():
        yield f"align -i text.txt -o {model}.txt --save {model} --model {model} --iterations 3"
    yield from _COMMANDS.strip().splitlines()
    for name in _INPUTS:
        yield f"decode -i {name} --load default --output-format jsonl"
        yield f"align -i text.txt --model ibm1 --iterations 1 --dictionary {name}"


def main() -> None:
    flags = folders(__doc__).parse_args()
    corpora = flags.corpora.resolve()
    os.chdir(flags.out)
    _write_inputs(corpora)
    for number, command in enumerate(_commands()):
        with open(f"{number:02}.out", "w") as sys.stdout, open(f"{number:02}.err", "w+") as sys.stderr:
            status = sparkalign(shlex.split(command))
            sys.stderr.seek(0)
            said = sys.stderr.read().replace(str(flags.out), "OUT")
        sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
        untimed = re.sub(r"(?m)^(compiling kernels|pass \d).*\n|\([\d.]+ s\b.*\)| in [\d.]+ s\b", "", said)
        Path(f"{number:02}.err").write_text(f"{command}\n{untimed}exit status {status}\n")
        print(status, command, flush=True)


if __name__ == "__main__":
    main()
