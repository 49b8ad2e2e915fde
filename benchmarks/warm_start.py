"""What a model gains from a dictionary made of other text, and what --init keeps."""

from pathlib import Path
from typing import Any

import sparkalign
from benchmarks.corpora import pairs_of
from benchmarks.measure import folders, table
from benchmarks.testing import Test, xl_wa
from sparkalign.api import ModelName
from sparkalign.tools.views.bilingual_lexicon import entries

_MODELS: tuple[ModelName | None, ...] = (None, "ibm1", "ibm2", "i2cr2", "i2cr4", "hmm", "fast-align")


def europarl_dictionary(corpora: Path, out: Path) -> Path:
    """The pairs that Europarl links at least three times, and that are a fifth of either word's links."""
    sides: dict[str, Any] = {"source": corpora / "europarl-raw.en.gz", "target": corpora / "europarl-raw.fr.gz"}
    found = entries(sparkalign.train(None, None, tokenize=True, engine="inline", **sides)._parameters, 0.2, 3)
    lines = [f"{entry['left']}\t{entry['right']}\n" for entry in found.to_pylist()]
    (out / "dictionary.tsv").write_text("".join(lines), encoding="utf-8")
    print(f"the dictionary has {len(lines):,} entries")
    return out / "dictionary.tsv"


def continued(test: Test, model: ModelName | None) -> list[float]:
    """The gold's lines are in the first half."""
    pairs, whole = pairs_of(test.corpus), test.train(model=model)
    halves = pairs[: len(pairs) // 2], pairs[len(pairs) // 2 :]
    models = [whole, sparkalign.train([("the red balloon", "le ballon rouge")], init=whole)]
    models += [sparkalign.train(last, init=sparkalign.train(first, model)) for first, last in (halves, halves[::-1])]
    return list(map(test.aer, models))


def main() -> None:
    flags = folders(__doc__).parse_args()
    test, rows = Test.of(flags.corpora, "hansards-10k", "hansards-last-347"), list[list[Any]]()
    dictionary = europarl_dictionary(flags.corpora, flags.out)
    model: ModelName | None
    for size, model in ((1_000, None), (10_484, None), (10_484, "i2cr4")):
        both = (
            sparkalign.train(pairs_of(test.corpus)[:size], model, dictionary=listed) for listed in (None, dictionary)
        )
        rows.append([f"{size:,} pairs, {model or 'default'}", *map(test.aer, both)])
    table(["Hansards, last 347", "without", "with the dictionary"], rows)

    rows = [[f"hansards-10k, {model or 'default'}", *continued(test, model)] for model in _MODELS]
    languages = [continued(own, None) for own in xl_wa(flags.corpora)]
    rows.append(["XL-WA mean, default", *(sum(rates) / len(rates) for rates in zip(*languages, strict=True))])
    table(["test AER", "whole", "one more line", "first half, then second", "second, then first"], rows)


if __name__ == "__main__":
    main()
