"""What the noise of a web crawl costs the recipe: each kind is added to a clean corpus, at 25 times its lines."""

import random
from collections.abc import Iterator

import sparkalign
from benchmarks.corpora import Pairs, pairs_of
from benchmarks.measure import folders, table
from benchmarks.testing import Test

_TIMES = 25
_TEST_GOLD = {"hansards-10k": "hansards-last-347", "ro-en": "ro-en-test", "xlwa-es": "xlwa-es"}
_BANNER = "click here to accept cookies", "cliquez ici pour accepter les cookies"


def _noises(clean: Pairs, other: Pairs) -> Iterator[tuple[str, Pairs]]:
    """Yield each kind's name and pairs. `other` is more English text, with translations."""
    draws, count = random.Random(0), _TIMES * len(clean)
    other, numbers = draws.sample(other, count), range(count)
    names = ["".join(draws.choices("abcdefghiklmnoprstu", k=7)) for _ in numbers]
    yield "no noise", []
    yield "the corpus again", clean * _TIMES
    yield "one line", [_BANNER] * count
    yield (
        "lines that differ in numbers",
        [(f"page {k} of {k % 97} , 1.5", f"page {k} sur {k % 97} , 1,5") for k in numbers],
    )
    yield "numbers inside words", [(f"see item{k} , p.{k % 97}", f"voir article{k} , n°{k % 97}") for k in numbers]
    yield "lines that differ in names", [(f"posted by {name} today", f"publié par {name} ce jour") for name in names]
    yield (
        "web addresses",
        [(f"https://{name}.example/en/{name}", f"https://{name}.example/fr/{name}") for name in names],
    )
    yield "copies of the source", [(left, left) for left, _ in other]
    yield "copies less their first word", [(left, left.partition(" ")[2] or left) for left, _ in other]
    yield "one line against any text", [(_BANNER[0], right) for _, right in other]


def main() -> None:
    parser = folders(__doc__)
    parser.add_argument("--development", action="store_true", help="score the development lines, not the test lines")
    flags, rows = parser.parse_args(), dict[str, list[object]]()
    other = pairs_of(flags.corpora / "hansards-full.txt")[20_000:]
    for name, gold in _TEST_GOLD.items():
        test = Test.of(flags.corpora, name, f"{name.removesuffix('-10k')}-development" if flags.development else gold)
        clean = pairs_of(test.corpus)
        for kind, noise in _noises(clean, other):
            pairs = random.Random(0).sample(clean + noise, len(clean) + len(noise))
            models = (sparkalign.train(pairs, engine="inline", deduplicate=is_on) for is_on in (True, False))
            rows.setdefault(kind, [kind]).extend(test.aer(model) for model in models)
    headings = [heading for name in _TEST_GOLD for heading in (name, "--no-deduplicate")]
    table(["development AER" if flags.development else "test AER", *headings], list(rows.values()))


if __name__ == "__main__":
    main()
