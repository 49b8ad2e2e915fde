"""fast_align's table of one direction, and its file: given word, generated word and log probability, tab-separated."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkalign.corpus.vocabulary import Vocabulary
from sparkalign.decoding.formats import as_bytes, join, rounded
from sparkalign.errors import SparkalignError
from sparkalign.links.pharaoh import text_lines
from sparkalign.model.lexicon.index import PairIndex
from sparkalign.model.lexicon.lexicon import Lexicon
from sparkalign.storage.outputs import output_file

_NULL, _MISSING = "<eps>", 1e-9
# A real word spelled like NULL gains a backslash in the file, and so does one that already has some.
_ESCAPE, _UNESCAPE = (r"^(\\*<eps>)$", r"\\\1"), (r"^\\(\\*<eps>)$", r"\1")
_ENTRY = r"^(?P<given>[^ \t]+)[ \t]+(?P<generated>[^ \t]+)[ \t]+(?P<log>-?(?:inf|[\d.]+(?:e[-+]?\d+)?))\s*$"


@dataclass(frozen=True)
class ProgramTable:
    given: Vocabulary
    generated: Vocabulary
    index: PairIndex  # given words are its left
    p: np.ndarray  # float64 [slots + 1]; the last is for a missing pair

    @classmethod
    def _from_entries(cls, vocabularies: list[Vocabulary], ids: list[np.ndarray], p: np.ndarray) -> "ProgramTable":
        keys, first = np.unique(ids[0].astype(np.int64) << 32 | ids[1], return_index=True)
        index = PairIndex.from_keys(keys, len(vocabularies[0]))
        return cls(vocabularies[0], vocabularies[1], index, np.append(p[first].astype(np.float64), _MISSING))

    @classmethod
    def empty(cls) -> "ProgramTable":
        return cls._from_entries([Vocabulary.empty()] * 2, [np.empty(0, np.int32)] * 2, np.empty(0))

    @classmethod
    def of(cls, lexicon: Lexicon, reverse: bool) -> "ProgramTable":
        table, order = lexicon.tables[0], slice(None, None, -1 if reverse else 1)
        vocabularies, ids = (
            [language.vocabulary for language in lexicon.languages],
            [table.index.left(), table.index.right],
        )
        return cls._from_entries(vocabularies[order], ids[order], table.t[:-1, int(reverse)])

    @classmethod
    def read(cls, location: str) -> "ProgramTable":
        blocks = []
        for name, first, lines in text_lines(location):
            blocks.append(pc.extract_regex(lines, _ENTRY))
            for row in pc.indices_nonzero(blocks[-1].is_null()).to_pylist():
                if lines[row].as_py().strip():
                    raise SparkalignError(f"{name}, line {first + row}: expected two words and a log probability.")
        if not blocks:
            return cls.empty()
        entries, vocabularies, ids = pa.concat_arrays(blocks).drop_null(), [], []
        for side in ("given", "generated"):
            words = pc.dictionary_encode(pa.concat_arrays([pa.array([_NULL]), entries.field(side)]))
            spelled = pc.replace_substring_regex(words.dictionary[1:], *_UNESCAPE)
            counts = np.zeros(len(words.dictionary), np.int64)
            vocabularies.append(Vocabulary(pa.concat_arrays([pa.nulls(1, pa.string()), spelled]), counts))
            ids.append(words.indices.to_numpy()[1:])
        return cls._from_entries(vocabularies, ids, np.exp(entries.field("log").cast(pa.float64()).to_numpy()))

    def write(self, location: str, beam: float) -> None:
        given, p, best = self.index.left(), self.p[:-1], np.zeros(len(self.given))
        np.maximum.at(best, given, p)
        with np.errstate(divide="ignore"):
            slots = np.flatnonzero((p > 0) & (p >= (best**-beam)[given]))
        words = [
            pc.replace_substring_regex(side.words, *_ESCAPE).fill_null(_NULL) for side in (self.given, self.generated)
        ]
        with output_file(location) as file:
            for chunk in np.array_split(slots, 1 + (len(slots) >> 20)):
                pair = words[0].take(given[chunk]), "\t", words[1].take(self.index.right[chunk])
                file.write(as_bytes(join(*pair, "\t", rounded(np.log(p[chunk])), "\n")))
