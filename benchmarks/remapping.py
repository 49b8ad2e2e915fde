"""Links of the raw Europarl sample, from its words to a real SentencePiece model's pieces and back."""

import gzip
import io

import sentencepiece

from benchmarks.measure import SPARKALIGN, folders, measure, median_cost, table


def main() -> None:
    flags, model, rows = folders(__doc__).parse_args(), io.BytesIO(), []
    packed = ((flags.corpora / f"europarl-raw.{name}.gz").read_bytes() for name in ("en", "fr"))
    left, right = (gzip.decompress(data).decode().removesuffix("\n").split("\n") for data in packed)
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(left + right), model_writer=model, vocab_size=8000, minloglevel=2
    )
    cut = sentencepiece.SentencePieceProcessor(model_proto=model.getvalue()).encode
    in_pieces = ([" ".join(tokens) for tokens in cut(side, out_type=str)] for side in (left, right))
    words, pieces, links, moved, back = (
        flags.out / f"{name}.txt" for name in ("words", "pieces", "links", "moved", "back")
    )
    for path, sides in ((words, (left, right)), (pieces, in_pieces)):
        path.write_text("".join(f"{one} ||| {other}\n" for one, other in zip(*sides, strict=True)), encoding="utf-8")
    measure(*SPARKALIGN, "align", "-i", words, "-o", links)
    for copies in (1, 20):
        for path in (words, pieces, links):
            path.write_bytes(path.read_bytes() * copies)
        lines, row = len(left) * copies, []
        for source, old, new, target in ((links, words, pieces, moved), (moved, pieces, words, back)):
            command = *SPARKALIGN, "remap", "--links", source, "--from", old, "--to", new, "-o", target
            cost = median_cost([measure(*command) for _ in range(3)])
            row.append(f"{cost.seconds:.2f} s, {lines / cost.seconds:,.0f} a second")
        same = sum(map(bytes.__eq__, links.read_bytes().splitlines(), back.read_bytes().splitlines()))
        rows.append([f"{lines:,}", *row, f"{cost.gigabytes:.2f} GB", f"{same:,}"])
    table(["lines", "words to pieces", "pieces to words", "memory", "lines that return the same"], rows)


if __name__ == "__main__":
    main()
