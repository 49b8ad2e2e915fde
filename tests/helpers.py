import fnmatch
import os
import random
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from hypothesis import strategies as st

import sparkalign
from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.decoder import Decoder
from sparkalign.model.settings import Decoding
from sparkalign.readers.reading import Reading
from sparkalign.readers.sides import PairTexts, sentence_array
from sparkalign.readers.tokens import to_block

ROOT = Path(__file__).resolve().parents[1]
SAMPLE = ROOT / "sparkalign/sample/sample.txt"
SAMPLE_GOLD = ROOT / "sparkalign/sample/sample.gold"
SPARKALIGN = [sys.executable, "-m", "sparkalign"]


class Result(NamedTuple):
    out: str
    err: str

    @classmethod
    def of(cls, out, err):
        """Whether kernels get compiled depends on the tests before."""
        return cls(out, re.sub(r"(?m)^compiling kernels .*\n", "", err))


def command(*arguments, status=0, program=SPARKALIGN, **options):
    """Run a command in a process of its own."""
    done = subprocess.run(
        [*map(str, program), *map(str, arguments)], capture_output=True, text=True, timeout=400, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    return Result.of(done.stdout, done.stderr)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)
    return found


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in sorted(folder.rglob("*")) if path.is_file()}


def live_files(folder, pattern):
    """The files below `folder` that match; `*` spans folders. `Path.glob` fails if Spark deletes one meanwhile."""
    paths = (Path(parent, name) for parent, _, names in os.walk(folder) for name in names)
    return [path for path in paths if fnmatch.fnmatch(path.relative_to(folder), pattern)]


def small_corpora(longest=5, most=20):
    def sentences(letters):
        return st.lists(st.sampled_from(letters), min_size=1, max_size=longest)

    return st.lists(st.tuples(sentences("abcdef"), sentences("uvwxyz")), min_size=1, max_size=most)


def cipher_corpus(pairs, words=60, seed=0, longest=12):
    """Word k translates as word k, with some neighbours swapped. Returns the pairs and their true links."""
    rng, corpus, links = random.Random(seed), [], []
    for _ in range(pairs):
        numbers = rng.sample(range(words), rng.randint(2, longest))
        order = list(range(len(numbers)))
        if rng.random() < 0.3:
            k = rng.randrange(len(order) - 1)
            order[k], order[k + 1] = order[k + 1], order[k]
        corpus.append(([spelled(n, "bcdfg") for n in numbers], [spelled(numbers[i], "rstvw") for i in order]))
        links.append({(i, j) for j, i in enumerate(order)})
    return corpus, links


def spelled(number, letters):
    return letters[number % 5] + (spelled(number // 5, letters) if number >= 5 else "")


def write_corpus(path, corpus):
    path.write_text("".join(f"{' '.join(left)} ||| {' '.join(right)}\n" for left, right in corpus))
    return path


def parse_links(line):
    return [tuple(map(int, link.split("-"))) for link in line.split()]


def train(corpus, **options):
    return sparkalign.train(corpus, engine="inline", **options)._parameters


def t_table(parameters, direction=0, level=0):
    """{(given word, generated word): t}; NULL is None."""
    table = parameters.lexicon.tables[level]
    left, right = (side.vocabularies[level].words.to_pylist() for side in parameters.lexicon.languages)
    pairs = [(left[a], right[b]) for a, b in zip(table.index.left(), table.index.right, strict=True)]
    entries = zip((pair[::-1] if direction else pair for pair in pairs), table.t[:-1, direction].tolist(), strict=True)
    return {pair: t for pair, t in entries if pair[1] is not None}


def oriented(corpus, direction):
    return [pair[::-1] for pair in corpus] if direction else list(corpus)


def tokens_of(corpus):
    left, right = (sentence_array(side) for side in zip(*corpus, strict=True))
    return Tokens.of(to_block(PairTexts(left, right, {}), Reading(), "test", 1).rows)


def views_of(parameters, corpus):
    """(the corpus rows in the lanes, the two directions' views) for each group."""
    pairs, (words, *_) = Decoder(parameters, Decoding()).numbered(tokens_of(corpus))
    for group in pairs.padded_batches():
        yield group.rows, parameters.views(group, words)
