"""How often a span lands where the gold links put it, through our links and through eflomal's."""

from benchmarks.measure import SPARKALIGN, eflomal, folders, measure, table
from sparkalign.links.files import links_on_lines
from sparkalign.links.gold import GoldOptions, read_gold
from sparkalign.links.links import Links
from sparkalign.tools.projection.spans import PairLinks, Span

_TESTS = {f"xlwa-{name}": f"xlwa-{name}" for name in ("da", "es", "hu", "it", "ru")}
_TESTS |= {"ro-en": "ro-en-test", "hansards-10k": "hansards-last-347", "ja-en": "ja-en-test"}
_METHODS = ("forward", "reverse", "intersect", "grow-diag-final-and")
_LONGEST = 4  # tokens


def agreement(links: Links, gold: Links) -> float:
    """Over all short spans of the left side that the gold's sure links can place."""
    same = []
    for pairs in zip(links.as_lists(), gold.as_lists(), strict=True):
        own, true = (PairLinks.of(pair, [1.0] * len(pair), 0) for pair in pairs)
        words = max((i + 1 for i, _ in pairs[1]), default=0)
        for span in (Span(a, b) for a in range(words) for b in range(a + 1, min(a + _LONGEST, words) + 1)):
            if expected := true.project(span):
                same.append((own.project(span) or ())[:2] == expected[:2])
    return sum(same) / len(same)


def main() -> None:
    flags, rows = folders(__doc__).parse_args(), []
    links, forward, reverse = (flags.out / f"{name}.txt" for name in ("links", "forward", "reverse"))
    for name, gold_name in _TESTS.items():
        corpus, gold = (
            flags.corpora / f"{name}.txt",
            read_gold(GoldOptions(gold=str(flags.corpora / f"{gold_name}.gold"))),
        )
        measure(*eflomal(corpus, forward, reverse))
        commands = [["symmetrize", "--forward", forward, "--reverse", reverse, "--symmetrize", how] for how in _METHODS]
        found = []
        for command in (["align", "-i", corpus], *commands):
            measure(*SPARKALIGN, *command, "-o", links)
            found.append(agreement(links_on_lines(str(links), gold.lines), gold.sure))
        best, method = max(zip(found[1:], _METHODS, strict=True))
        rows.append([name, f"{found[0]:.1%}", f"{best:.1%}", method])
    table(["spans placed as by the gold", "sparkalign", "eflomal", "with its best method"], rows)


if __name__ == "__main__":
    main()
