"""A corpus, its links and its annotations, streamed side by side."""

import itertools
import re
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.corpus.chunks import streamed
from sparkalign.corpus.tokens import Tokens
from sparkalign.decoding.decoder import Decoder
from sparkalign.engine.run import Run
from sparkalign.errors import SparkalignError, log
from sparkalign.links.links import Links
from sparkalign.links.pharaoh import read_links, refuse_beyond, text_lines
from sparkalign.readers.chunk import Chunk
from sparkalign.readers.layout import json_record
from sparkalign.readers.reading import Reading
from sparkalign.readers.tokens import SIDES
from sparkalign.readers.zipping import zip_blocks
from sparkalign.runtime.threads import in_threads
from sparkalign.tools.projection.annotations import Aligned, Annotations, Projecting, Sentence
from sparkalign.tools.projection.conll import Conll
from sparkalign.tools.projection.jsonl import Records
from sparkalign.tools.projection.spans import Bridge


def project(run: Run, reading: Reading, source: Decoder | str, options: Projecting, file: BinaryIO) -> None:
    """`source` gives the links: a decoder, or the name of a file."""
    annotations, lines = _opened(options)
    entries = annotations.entries(lines)
    pairs = filter(annotations.annotates, _aligned(run, reading, source, SIDES.index(options.side)))
    done = 0
    for entry, pair in itertools.zip_longest(entries, pairs):
        if pair is None and annotations.is_blank(entry):
            continue
        if entry is None or pair is None:
            counts = [
                done + (now is not None) + sum(1 for _ in rest) for now, rest in ((entry, entries), (pair, pairs))
            ]
            raise SparkalignError(
                f"{annotations.name} has {counts[0]} {annotations.unit} but {reading.name} has {counts[1]}. "
                "Each pair needs its annotations, in the same order."
            )
        file.write(annotations.carried(entry, pair).encode())
        done += 1
    spans, placed, blank = (annotations.counts[name] for name in ("spans", "placed", "blank"))
    log.info(f"projected {placed:,} of {spans:,} spans; {spans - placed:,} could not be placed")
    if not spans:
        log.warning(f"{annotations.name} marks no span. CoNLL needs labels like B-PER, and JSON a list named spans.")
    if blank:
        log.warning(f"{blank:,} sentences have an empty other side, which is written as a blank line alone.")


def _opened(options: Projecting) -> tuple[Annotations, Iterator[tuple[int, str]]]:
    name = "stdin" if options.spans == "-" else options.spans
    numbered = (line for _, first, block in text_lines(options.spans) for line in enumerate(block.to_pylist(), first))
    ahead, lines = itertools.tee(numbered)
    first = next((line for _, line in ahead if line.strip()), "")
    if re.match(r"\s*\[\s*(\{|$)", first):
        raise SparkalignError(f"{name} is one JSON document. Convert it to JSON Lines, with an object on each line.")
    is_json = json_record(first) is not None or first.lstrip().startswith('{"')
    if is_json and options.label_column:
        log.warning(f"--label-column is ignored: {name} is JSON Lines.")
    return (Records if is_json else Conll)(name, options), lines


def _aligned(run: Run, reading: Reading, source: Decoder | str, side: int) -> Iterator[Aligned]:
    tables, line = (_table(chunk, reading) for chunk in streamed(run, reading)), 1
    if isinstance(source, Decoder):
        blocks = in_threads(
            lambda table: (table, *source.decode_tokens(Tokens.of(table))[:2]), tables, run.engine().cores_for(1)
        )
    else:
        blocks = (block for block in _beside_links(tables, reading.name, source))
    for table, links, probabilities in blocks:
        sides = (map(Sentence, table[f"{name}_text"].to_pylist(), table[name].to_pylist()) for name in SIDES)
        rows = zip(table["is_header"].to_pylist(), links.as_lists(), links.starts.tolist(), *sides, strict=False)
        for is_header, own, start, *sentences in rows:
            if not is_header:
                bridge = Bridge.of(own, probabilities[start : start + len(own)].tolist(), side)
                yield Aligned(line, sentences[side], sentences[1 - side], bridge)
            line += 1


def _table(chunk: Chunk, reading: Reading) -> pa.Table:
    table = chunk.block(reading).rows
    for side, sentences in zip(SIDES, chunk.sentences(), strict=True):
        table = table.append_column(f"{side}_text", sentences)
    return table.append_column("is_header", pa.array(np.arange(len(table)) < chunk.header_lines))


def _beside_links(tables: Iterator[pa.Table], name: str, location: str) -> Iterator[tuple[pa.Table, Links, np.ndarray]]:
    line = 1
    for table, lists in zip_blocks((name, location), tables, map(Links.as_arrow, read_links(location))):
        links = Links.from_arrow(lists)
        refuse_beyond(links, [pc.list_value_length(table[side]).to_numpy() for side in SIDES], location, line)
        yield table, links, np.ones(len(links.cells))
        line += len(table)
