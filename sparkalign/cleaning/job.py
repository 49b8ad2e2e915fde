"""The job that scores every pair, and writes it to the kept or to the dropped, in input order."""

import contextlib
import itertools
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sparkalign.cleaning.writing import Form
from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.decoder import Decoder
from sparkalign.decoding.scores import USUAL_MIN_SCORE, PairScores
from sparkalign.errors import SparkalignError, log
from sparkalign.files import Place
from sparkalign.meter import Meter
from sparkalign.options import Options, option
from sparkalign.outputs import output_file, split_compression
from sparkalign.parameters import Parameters
from sparkalign.preparation.passages import Pieces, StoredPiece
from sparkalign.run import Run
from sparkalign.text.passage import Passage
from sparkalign.text.pieces import PART_BYTES, Piece
from sparkalign.text.reading import Reading

_KEPT = ""


@dataclass(frozen=True)
class Filtering(Options):
    output: tuple[str, ...] = option(
        ("-",), "output", "the kept pairs; give it twice for a file of each side", short="-o", repeat=True
    )
    dropped: str | None = option(None, "output", "the other pairs, with reasons; by default, OUTPUT.dropped")
    min_score: float = option(USUAL_MIN_SCORE, "output", "of a pair that is kept", least=0)

    def with_dropped(self) -> "Filtering":
        """Checked, and with the implied file named."""
        if len(self.output) > 2:
            raise SparkalignError("-o is given once, or twice for a file of each side.")
        if [*self.output, self.dropped].count("-") > 1:
            raise SparkalignError("two outputs would be mixed on stdout. Name a file for one of them.")
        if self.dropped:
            return self
        if self.output[0] == "-" or (place := Place.of(self.output[0])).is_stream:
            log.warning("the dropped pairs are only counted. Add --dropped FILE to see them.")
            return self
        return replace(self, dropped=(place.parent / ".dropped".join(split_compression(place.name))).uri)


class _Sorted(NamedTuple):
    kept: list[bytes]  # for each output
    dropped: bytes
    reasons: Counter[str]
    lines: int


@dataclass(frozen=True)
class _Job:
    decoder: Decoder
    reading: Reading
    form: Form
    min_score: float

    def run(self, task: tuple[int, Piece | StoredPiece]) -> _Sorted:
        self.decoder.parameters.share_bitmaps()
        first_line, passage = task[0], task[1].passage()
        tokens = Tokens.of(passage.block(self.reading).rows)
        scores, files = self.decoder.decode_tokens(tokens).pair_scores, self.form.lines(passage)
        reasons = self._reasons(passage, tokens, scores)
        reasons[
            [reason == _KEPT and self.form.is_ambiguous(line) for reason, line in zip(reasons, files[0], strict=True)]
        ] = "separator"
        is_kept, counts = reasons == _KEPT, Counter(reasons.tolist())
        if self.form.format == "own" and first_line == passage.first_line:  # the first file's header heads the output
            is_kept[: passage.header_lines] = True
        del counts["header"]
        dropped, totals = [], scores.total
        for row in np.flatnonzero(~is_kept & (reasons != "header")).tolist():
            is_whole = reasons[row] == "malformed" and passage.lines is not None
            texts = [passage.lines[row].as_py()] if passage.lines and is_whole else [lines[row] for lines in files]
            score = "" if np.isnan(totals[row]) else f"{totals[row]:.4f}"
            dropped.append("\t".join([str(first_line + row), reasons[row], score, *texts]))
        kept = [_text(list(itertools.compress(lines, is_kept))) for lines in files]
        return _Sorted(kept, _text(dropped), counts, len(reasons))

    def _reasons(self, passage: Passage, tokens: Tokens, scores: PairScores) -> np.ndarray:
        """object [lines]. Later faults overrule earlier ones."""
        reasons = np.full(tokens.pairs.size, "too-long", object)
        reasons[np.minimum(*(side.lengths for side in tokens.pairs)) == 0] = "empty"
        reasons[list(passage.sides.problems)] = "malformed"
        reasons[: passage.header_lines] = "header"
        reasons[tokens.usable] = np.where(scores.total < self.min_score, scores.faults(), _KEPT)[tokens.usable]
        return reasons


def filter_corpus(run: Run, pieces: Pieces, reading: Reading, parameters: Parameters, options: Filtering) -> None:
    form, reasons = Form.choose(options.output, [piece.layout for piece in pieces.each]), Counter[str]()
    job = _Job(Decoder(parameters, parameters.plain_decoding, scored=True), reading, form, options.min_score)
    first_lines = itertools.accumulate((piece.lines for piece in pieces.each), initial=1)
    with run.timed("filter"), contextlib.ExitStack() as stack:
        results = run.engine().map(_Job.run, job, list(zip(first_lines, pieces.each, strict=False)), 2 * PART_BYTES)
        files = [stack.enter_context(output_file(name)) for name in (*options.output, options.dropped) if name]
        meter = stack.enter_context(contextlib.closing(Meter("filtering", pieces.lines)))
        files[0].write(form.header().encode())
        for result in stack.enter_context(contextlib.closing(results)):
            for file, text in zip(files, (*result.kept, result.dropped), strict=False):
                file.write(text)
            reasons += result.reasons
            meter.advance(result.lines)
    kept = reasons.pop(_KEPT, 0)
    details = ", ".join(f"{count:,} {reason}" for reason, count in reasons.most_common())
    log.info(f"kept {kept:,} pairs and dropped {reasons.total():,}" + f": {details}" * bool(details))
    if reasons["unrelated"] > kept:
        log.warning("most pairs look unrelated. Check that the model knows this text, or lower --min-score.")


def _text(lines: list[str]) -> bytes:
    return "\n".join([*lines, ""]).encode()
