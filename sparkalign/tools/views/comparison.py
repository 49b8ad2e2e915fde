"""What `evaluate` prints: one aligner's scores, a table that compares several, or the scores of each sentence."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sparkalign.links.bootstrap import RESAMPLES, Estimate, compare
from sparkalign.links.scores import COUNTS, RATES, rates, scores_of

_MEASURES = {"aer": "AER", "precision": "precision", "recall": "recall", "f_measure": "F"}
_HEADER = ("measure", "links", "value", "95% interval", "difference", "95% interval", "p")


class Scored(NamedTuple):
    """One file of links against the gold."""

    name: str
    lines: np.ndarray  # int64 [sentences], from 1
    counts: np.ndarray  # int64 [sentences, 4], as from link_counts


def as_text(files: Sequence[Scored], seed: int) -> str:
    """Return one line for a single file, and for several a table that compares them with the first."""
    if len(files) == 1:
        scores = scores_of(files[0].counts)
        return (
            f"AER {scores.aer:.4f}  precision {scores.precision:.4f}  recall {scores.recall:.4f}  "
            f"F {scores.f_measure:.4f}  precision on possible links {scores.precision_possible:.4f}  "
            f"({scores.sentences:,} sentences)"
        )
    estimates = compare([file.counts for file in files], seed)
    rows = [_HEADER] + [
        (label, _one_line(file.name), *_cells(file_estimates[measure]))
        for measure, label in _MEASURES.items()
        for file, file_estimates in zip(files, estimates, strict=True)
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    footer = f"({len(files[0].lines):,} sentences; paired bootstrap of {RESAMPLES:,} resamples, against the first)"
    return "\n".join([*lines, footer])


def as_json(files: Sequence[Scored], seed: int, per_sentence: bool) -> str:
    """Return a single file's scores as one object, and those of several as its list `aligners`."""
    records = [scores_of(file.counts)._asdict() for file in files]
    if per_sentence:
        for record, file in zip(records, files, strict=True):
            record["per_sentence"] = list(_sentences(file))
    if len(files) == 1:
        return json.dumps(records[0])
    aligners = [
        {"links": file.name, **record, "bootstrap": {name: estimate._asdict() for name, estimate in estimates.items()}}
        for file, record, estimates in zip(files, records, compare([file.counts for file in files], seed), strict=True)
    ]
    return json.dumps({"resamples": RESAMPLES, "seed": seed, "aligners": aligners})


def sentence_table(files: Sequence[Scored]) -> str:
    """Return TSV with a row for each file and gold sentence. A rate that is undefined is left empty."""
    rows = [["links", "line", *RATES, *COUNTS]]
    for file in files:
        for sentence in _sentences(file):
            shown = ["" if sentence[name] is None else f"{sentence[name]:.4f}" for name in RATES]
            rows.append([_one_line(file.name), str(sentence["line"]), *shown, *(str(sentence[n]) for n in COUNTS)])
    return "\n".join(map("\t".join, rows))


def _sentences(file: Scored) -> Iterator[dict[str, Any]]:
    columns = file.lines.tolist(), rates(file.counts, undefined=math.nan).tolist(), file.counts.tolist()
    for line, line_rates, counts in zip(*columns, strict=True):
        defined = (None if math.isnan(rate) else rate for rate in line_rates)
        yield {"line": line} | dict(zip((*RATES, *COUNTS), (*defined, *counts), strict=True))


def _cells(estimate: Estimate) -> tuple[str, ...]:
    value_cells = f"{estimate.value:.4f}", "{:.4f} to {:.4f}".format(*estimate.interval)
    if not estimate.difference_interval:
        return *value_cells, "", "", ""
    interval = "{:+.4f} to {:+.4f}".format(*estimate.difference_interval)
    return *value_cells, f"{estimate.difference:+.4f}", interval, f"{estimate.p_value:.4f}"


def _one_line(name: str) -> str:
    return re.sub(r"[\t\r\n]", " ", name)
