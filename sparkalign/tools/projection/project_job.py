"""`sparkalign project`: a corpus, its links and its annotations, streamed side by side."""

import itertools
import re
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.corpus.opening import streamed
from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.decoder import Decoder
from sparkalign.engine.run import Run
from sparkalign.errors import SparkalignError, log
from sparkalign.links.files import read_links
from sparkalign.links.links import Links
from sparkalign.links.pharaoh import refuse_beyond, text_lines
from sparkalign.readers.reading import Reading
from sparkalign.readers.sides import json_record
from sparkalign.readers.stream import input_name
from sparkalign.readers.tokens import SIDES, Chunk
from sparkalign.readers.zipping import zip_blocks
from sparkalign.runtime.threads import in_threads
from sparkalign.tools.projection.annotations import AlignedPair, Annotations, Projecting, Sentence
from sparkalign.tools.projection.conll import Conll
from sparkalign.tools.projection.jsonl import JsonLines
from sparkalign.tools.projection.spans import PairLinks


def project(run: Run, reading: Reading, source: Decoder | str, options: Projecting, file: BinaryIO) -> None:
    """Write the other side's annotations to `file`. The links come from `source`: a decoder, or a file's path."""
    annotations, lines = _open_annotations(options)
    entries = annotations.entries(lines)
    pairs = filter(annotations.annotates, _aligned_pairs(run, reading, source, SIDES.index(options.side)))
    done = 0
    for entry, pair in itertools.zip_longest(entries, pairs):
        if pair is None and annotations.is_blank(entry):
            continue
        if entry is None or pair is None:
            counts = [
                done if current is None else done + 1 + sum(1 for _ in rest)
                for current, rest in ((entry, entries), (pair, pairs))
            ]
            raise SparkalignError(
                f"{annotations.name} has {counts[0]} {annotations.unit} but {reading.name} has {counts[1]}. "
                "Each pair needs its annotations, in the same order."
            )
        file.write(annotations.project(entry, pair).encode())
        done += 1
    spans, placed, blank = (annotations.counts[name] for name in ("spans", "placed", "blank"))
    log.info(f"projected {placed:,} of {spans:,} spans; {spans - placed:,} could not be placed")
    if not spans:
        log.warning(f"{annotations.name} marks no span. CoNLL needs labels like B-PER, and JSON a list named spans.")
    if blank:
        log.warning(f"{blank:,} sentences have an empty other side, which is written as a blank line alone.")


def _open_annotations(options: Projecting) -> tuple[Annotations, Iterator[tuple[int, str]]]:
    """Return the annotations' format, which their first line shows, and all their numbered lines."""
    name = input_name(options.spans)
    numbered = (line for _, first, block in text_lines(options.spans) for line in enumerate(block.to_pylist(), first))
    ahead, lines = itertools.tee(numbered)
    first = next((line for _, line in ahead if line.strip()), "")
    if re.match(r"\s*\[\s*(\{|$)", first):
        raise SparkalignError(f"{name} is one JSON document. Convert it to JSON Lines, with an object on each line.")
    is_json = json_record(first) is not None or first.lstrip().startswith('{"')
    if is_json and options.label_column:
        log.warning(f"--label-column is ignored: {name} is JSON Lines.")
    return (JsonLines if is_json else Conll)(name, options), lines


def _aligned_pairs(run: Run, reading: Reading, source: Decoder | str, side: int) -> Iterator[AlignedPair]:
    tables, line = (_table(chunk, reading) for chunk in streamed(run, reading)), 1
    if isinstance(source, Decoder):
        blocks = in_threads(
            lambda table: (table, *source.decode_and_warn(Tokens.of(table))[:2]), tables, run.engine().cores_for(1)
        )
    else:
        blocks = (block for block in _beside_links(tables, reading.name, source))
    for table, links, probabilities in blocks:
        sides = (map(Sentence, table[f"{name}_text"].to_pylist(), table[name].to_pylist()) for name in SIDES)
        rows = zip(table["is_header"].to_pylist(), links.as_lists(), links.starts.tolist(), *sides, strict=False)
        for is_header, pair_links, start, *sentences in rows:
            if not is_header:
                oriented = PairLinks.of(pair_links, probabilities[start : start + len(pair_links)].tolist(), side)
                yield AlignedPair(line, sentences[side], sentences[1 - side], oriented)
            line += 1


def _table(chunk: Chunk, reading: Reading) -> pa.Table:
    """Return a chunk's rows, with each side's text as it was written and a mark on header lines."""
    table = chunk.block(reading).rows
    for side, sentences in zip(SIDES, chunk.sentences(), strict=True):
        table = table.append_column(f"{side}_text", sentences)
    return table.append_column("is_header", pa.array(np.arange(len(table)) < chunk.header_lines))


def _beside_links(
    tables: Iterator[pa.Table], name: str, links_path: str
) -> Iterator[tuple[pa.Table, Links, np.ndarray]]:
    """Yield each block of rows with its links from a file, each of which has probability 1."""
    line = 1
    for table, lists in zip_blocks((name, links_path), tables, map(Links.as_arrow, read_links(links_path))):
        links = Links.from_arrow(lists)
        refuse_beyond(links, [pc.list_value_length(table[side]).to_numpy() for side in SIDES], links_path, line)
        yield table, links, np.ones(len(links.cells))
        line += len(table)
