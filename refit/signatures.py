"""Record the signatures that each kind of run calls the kernels with, in sparkalign/kernels/signatures.tsv.

Run it when a test says that something was compiled which a wheel should carry. It takes about five minutes.
"""

import inspect
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from sparkalign.model.alignment import MODEL_NAMES

PACKAGE = Path(__file__).resolve().parents[1] / "sparkalign"
_OTHER_COMMANDS = """
align -i sample.txt --gold sample.gold --fit-gold --tune-threshold --tokenize --output-format jsonl
align -i long.txt --refiner-size small --max-pairs 500 --sample 1000 --engine spark --partitions 3
align -i long.txt --prefix-lengths 0 --gold sample.gold
align -i sample.txt --refiner-size medium --init recipe --dictionary words.txt
align -i sample.txt --init i2cr4 --dictionary words.txt
align -i sample.txt --init i2cr2
align -i sample.txt --model hmm --agreement --symmetrize posterior
align -i sample.txt --model i2cr4 --engine spark --partitions 3 --iterations 2
align -i sample.txt --model i2cr2 --engine spark --partitions 3 --iterations 2
align -i sample.txt --model i2cr2 --eg-mode sync
align -i sample.txt --model i2cr2 --shards 2
align -i sample.txt --model strict-ibm1 --strict-beta 1-dice
align -i sample.txt --schedule ibm2:2,i2cr3:2 --start random --sample 50
align -i sample.txt --start recipe --model i2cr4
decode -i sample.txt --load recipe --no-refine -o links.txt
decode -i sample.txt --load recipe --no-refine --symmetrize grow-diag-final-and --output-format a3
decode -i sample.txt --load i2cr4 --refine --output-format wa
filter -i sample.txt --load recipe -o kept.txt --drop-repeats
lex -i sample.txt --links links.txt -o tables
lexicon --load recipe
remap --links links.txt --from sample.txt --to sample.txt
fast_align -i sample.txt -d -o -v -s -p fast_align.params
eflomal-align -i sample.txt -f forward.txt -r reverse.txt -F scores.txt
eflomal-makepriors -i sample.txt -f forward.txt -r reverse.txt -p priors.txt
eflomal-align -i sample.txt -p priors.txt -f more.txt
"""
# Only a cluster splits a table, and only a large one.
_SPLIT_A_TABLE = """
import numpy as np
from sparkalign.training.table_split import TableSplit
TableSplit(np.zeros(1, np.uint16), 2).parts(np.zeros((2, 2), np.float32), 1)
"""


def commands(folder: Path) -> Iterator[tuple[str, list[str]]]:
    """Yield each kind of run with a command of that kind. They are to be run in `folder`, in this order."""
    shutil.copytree(PACKAGE / "sample", folder, dirs_exist_ok=True)
    # The sample alone is a toy corpus. Each letter gives it other words, and some letters come twice, as repeats.
    sample = (folder / "sample.txt").read_text()
    copies = (re.sub(r"\w+", rf"\g<0>{letter}", sample) for letter in "abcdefghijklmnopqrstuvwxyzabcd")
    (folder / "long.txt").write_text("".join(copies))
    (folder / "words.txt").write_text("house ||| maison\nbadger ||| blaireau ||| 3\n")
    for name in ("recipe", *MODEL_NAMES):
        model = "" if name == "recipe" else f"--model {name} --iterations 2"
        yield f"train:{name}", f"train -i long.txt -o {name} {model} --partitions 2 --threads 2".split()
        for output_format in ("text", "jsonl"):
            yield f"decode:{name}", f"decode -i sample.txt --load {name} --output-format {output_format}".split()
    yield from (("other", command.split()) for command in _OTHER_COMMANDS.strip().splitlines())


def _note_calls() -> None:
    """Have numba note each kernel that it is asked for, with its caller and its size. Every process runs this text."""
    import json
    import os

    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.dispatcher import Dispatcher

    from sparkalign.kernels import numba_hooks, signatures

    callers: list[str] = []
    untraced = Dispatcher.compile

    @global_compiler_lock  # or one thread's kernel would seem to call another's
    def traced(dispatcher: Dispatcher, arguments: tuple) -> object:
        if not isinstance(dispatcher._cache, numba_hooks._Cache):
            return untraced(dispatcher, arguments)
        function = dispatcher.py_func
        callers.append(f"{function.__module__}:{function.__qualname__}\t{signatures.described(arguments)}")
        compiled = untraced(dispatcher, arguments)
        with open(os.environ["TRACE"], "a") as file:
            file.write(json.dumps([callers.pop(), callers[-1:], len(function.__code__.co_code)]) + "\n")
        return compiled

    Dispatcher.compile = traced


def _trace(folder: Path) -> Iterator[tuple[str, str, list[str], int]]:
    """Run every command with nothing compiled ahead, and yield (kind of run, signature, its caller, its size)."""
    copy, trace = folder / "package/sparkalign", folder / "trace"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("compiled"))
    (copy / "kernels/signatures.tsv").write_text("")
    with (copy / "kernels/loading.py").open("a") as file:  # which Spark's workers import too
        file.write(f"{inspect.getsource(_note_calls)}\n_note_calls()\n")
    variables = {"PYTHONPATH": copy.parent, "SPARKALIGN_KERNEL_CACHE": folder / "cache", "TRACE": trace}
    programs = ((run, ["-m", "sparkalign", *command]) for run, command in commands(folder))
    for run, arguments in [*programs, ("other", ["-c", _SPLIT_A_TABLE])]:
        print(*arguments, flush=True)
        trace.write_text("")
        environment = os.environ | {name: str(value) for name, value in variables.items()}
        program = [sys.executable, *arguments]
        if (done := subprocess.run(program, cwd=folder, env=environment, capture_output=True, timeout=900)).returncode:
            sys.exit(done.stderr.decode())
        for signature, callers, size in map(json.loads, trace.read_text().splitlines()):
            yield run, signature, callers, size


def main() -> None:
    runs, callees, sizes = defaultdict(set), defaultdict(set), {}
    with tempfile.TemporaryDirectory() as folder:
        for run, signature, callers, size in _trace(Path(folder)):
            sizes[signature] = size
            runs[signature].add(run)
            for caller in callers:
                callees[caller].add(signature)
    for caller in reversed(runs):  # a caller that is loaded shows none of its callees
        for callee in callees.get(caller, ()):
            runs[callee] |= runs[caller]
    # Callees first, so that no core waits for one; then their callers, which take longest; then the rest.
    called = set().union(*callees.values())
    order = sorted(runs, key=lambda each: (each not in called, each not in callees, -sizes[each], each))
    lines = (signature.replace("\t", f"\t{' '.join(sorted(runs[signature]))}\t") + "\n" for signature in order)
    (PACKAGE / "kernels/signatures.tsv").write_text("".join(lines))


if __name__ == "__main__":
    main()
