"""SimAlign's links for a file of pairs: python simalign_links.py CORPUS LINKS. Its Python need not have sparkalign."""

import sys
from pathlib import Path


def main() -> None:
    import simalign

    aligner = simalign.SentenceAligner(
        "google-bert/bert-base-multilingual-cased", matching_methods="a"
    )  # its quickest method
    with Path(sys.argv[1]).open(encoding="utf-8") as corpus, Path(sys.argv[2]).open("w") as out:
        for line in corpus:
            links = aligner.get_word_aligns(*(side.split() for side in line.split("|||")))["inter"]
            print(*(f"{i}-{j}" for i, j in links), file=out)


if __name__ == "__main__":
    main()
