"""Save and load a model: a folder of Parquet files and a manifest, which docs/architecture.md describes.

The files named habits-* hold the refiner's word statistics.
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pyarrow as pa

from sparkalign.corpus.vocabulary import Vocabulary
from sparkalign.errors import SparkalignError
from sparkalign.model.alignment import MODELS
from sparkalign.model.lexicon.index import PairIndex
from sparkalign.model.lexicon.language import Language
from sparkalign.model.lexicon.lexicon import Lexicon
from sparkalign.model.lexicon.table import DIRECTIONS, Table
from sparkalign.model.parameters import Parameters
from sparkalign.model.refiner.candidates import Reach
from sparkalign.model.refiner.graph import CELL_FEATURES
from sparkalign.model.refiner.network import Shape
from sparkalign.model.refiner.refiner import EncoderFit, Network, Refiner
from sparkalign.model.refiner.word_statistics import PRIORS, WordStatistics
from sparkalign.model.settings import Decoding, Settings
from sparkalign.readers.tokens import SIDES
from sparkalign.runtime.options import flag
from sparkalign.storage.locations import MANIFEST, Location
from sparkalign.storage.manifests import Format, damaged, read_table, write_table
from sparkalign.storage.output_folders import output_folder

_NAMES = (
    r"(words|habits|bigrams|t\d+-rows)-(left|right)|t\d+|[a-z]+-(forward|reverse)|(refiner|encoder)(-fitted)?|hashes"
)
MODEL = Format("model", 3, rf"({_NAMES})-\d{{3,}}\.parquet")
_FILE_ROWS = 1 << 21


def save(parameters: Parameters, folder: Location, overwrite: bool) -> None:
    """Write a model to `folder`, whole or not at all. An existing model is replaced only if `overwrite`."""
    with saving(parameters, folder, overwrite):
        pass


@contextlib.contextmanager
def saving(parameters: Parameters, folder: Location, overwrite: bool) -> Iterator[None]:
    """Write a model beside `folder`, and put it in place once the body has succeeded."""
    MODEL.check_replaceable(folder, overwrite)
    with output_folder(folder, MODEL.owns) as staged:
        write(parameters, staged)
        yield
        MODEL.check_replaceable(folder, overwrite)  # another run may have finished meanwhile


def write(parameters: Parameters, folder: Location) -> None:
    """Write a model's files straight into `folder`. The manifest comes last, so a folder that has one is whole."""
    refiner, settings = parameters.refiner, asdict(parameters.settings)
    files: dict[str, dict[str, int]] = {}
    for name, columns in _named_columns(parameters):
        table, written = pa.table(columns), files.setdefault(name, {})
        for start in range(0, max(len(table), 1), _FILE_ROWS):
            file = f"{name}-{len(written):03}.parquet"
            options = {"use_dictionary": False, "compression": {"left": "snappy", "word": "snappy"}}
            written[file] = write_table(folder / file, table.slice(start, _FILE_ROWS), **options)
    content = {
        "model": parameters.model_name,
        # JSON has no infinity, which --power may be.
        "settings": {name: str(value) if value == -np.inf else value for name, value in settings.items()},
        "decoding": parameters.decoding.entries(),
        "unrefined": parameters.unrefined.entries() if parameters.unrefined else None,
        "refiner": _refiner_layout(refiner) if refiner else None,
        "reading": parameters.reading,
        "plain_i": parameters.plain_i,
        "sources": parameters.sources,
        "start": parameters.start,
        "history": parameters.history,
        "shapes": [{name: values.shape for name, values in arrays.items()} for arrays in parameters.positional],
        "files": files,
    }
    MODEL.write_manifest(folder, content)


def _refiner_layout(refiner: Refiner) -> dict[str, Any]:
    layout = _network_layout(refiner.network)
    if fit := refiner.encoder_fit:
        layout["encoder"] = _network_layout(fit.network) | {"fingerprint": fit.encoder, "threshold": fit.threshold}
    return layout


def _network_layout(network: Network) -> dict[str, Any]:
    shape = network.shape._asdict()
    if network.shape.cell_features == CELL_FEATURES:
        del shape["cell_features"]  # which earlier releases do not know
    return {"shape": shape, "reach": network.reach._asdict()}


def _named_columns(parameters: Parameters) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the stem of each file's name, with the columns that go into it. A stem may come again, with more rows."""
    lexicon = parameters.lexicon
    for side, language in zip(SIDES, lexicon.languages, strict=True):
        vocabulary = language.vocabulary
        yield f"words-{side}", {"word": vocabulary.words, "count": vocabulary.counts, "signature": language.signatures}
    for level, table in enumerate(lexicon.tables):
        for start in range(0, max(len(table.index), 1), _FILE_ROWS):  # or the copies would be as large as the table
            slots = slice(start, min(start + _FILE_ROWS, len(table.index)))
            yield f"t{level}", _pair_columns(table, None if level else lexicon.dice, slots)
        for side, rest, mass in zip(SIDES, table.rest, table.mass, strict=True):
            yield f"t{level}-rows-{side}", {"rest": rest, "mass": mass}
    for direction, arrays in zip(DIRECTIONS, parameters.positional, strict=True):
        for name, values in arrays.items():
            yield f"{name}-{direction}", {"value": values.ravel()}
    if samples := parameters.samples:
        texts = np.repeat(np.arange(len(samples), dtype=np.int32), list(map(len, samples)))
        yield "hashes", {"text": texts, "hash": np.concatenate(samples)}
    if parameters.refiner:
        yield from _refiner_columns(parameters.refiner)


def _pair_columns(table: Table, dice: np.ndarray | None, slots: slice) -> dict[str, np.ndarray]:
    columns = {"left": table.index.left(slots.start, slots.stop), "right": table.index.right[slots]}
    columns |= {name: table.t[slots, number].copy() for number, name in enumerate(DIRECTIONS)}
    return columns | {
        name: values[slots] for name, values in (("kept", table.kept), ("dice", dice)) if values is not None
    }


def _refiner_columns(refiner: Refiner) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    yield "refiner", {"value": refiner.network.values}
    yield "refiner-fitted", {"hash": refiner.fitted}
    if fit := refiner.encoder_fit:
        yield "encoder", {"value": fit.network.values}
        yield "encoder-fitted", {"hash": fit.fitted}
    for side, statistics in zip(SIDES, refiner.word_statistics, strict=True):
        yield f"habits-{side}", dict(zip(PRIORS, statistics.sums.T.copy(), strict=True))
        bigrams, counts = statistics.bigrams, statistics.bigram_counts[:-1]
        yield f"bigrams-{side}", {"first": bigrams.left(), "second": bigrams.right, "count": counts}


def load(folder: Location) -> Parameters:
    """Return the model that is saved in `folder`, in this format or any earlier one."""
    manifest = MODEL.read_manifest(folder)
    try:
        return _read_parameters(folder, manifest)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise damaged(folder / MANIFEST, f"an entry is missing or malformed ({error})") from None


def mismatch(folder: Location, settings: Settings, sources: list[str], start: dict[str, Any] | None) -> str | None:
    """Return in words how the saved model was not trained with these settings, corpora and start; None if it was."""
    manifest = MODEL.read_manifest(folder)
    if manifest.get("sources") != sources:
        return "is of another corpus or --init model"
    if manifest.get("start") != start:
        return "had another --start"
    for name, value in asdict(_options(folder, manifest)[0]).items():
        if value != getattr(settings, name):
            return f"has other settings: {flag(name)} {value}"
    return None


def _options(folder: Location, manifest: Mapping[str, Any]) -> tuple[Settings, Decoding]:
    if manifest["model"] not in MODELS:
        raise SparkalignError(f"{folder} holds a '{manifest['model']}' model, unknown here. Upgrade sparkalign.")
    try:
        return Settings.pick(manifest["settings"]), Decoding.pick(manifest["decoding"])
    except SparkalignError as error:
        raise damaged(folder / MANIFEST, str(error).rstrip(".")) from None


def _read_parameters(folder: Location, manifest: Mapping[str, Any]) -> Parameters:
    def read(name: str) -> dict[str, Any]:
        table = pa.concat_tables(read_table(folder / file, crc) for file, crc in manifest["files"][name].items())
        columns = {name: table[name].combine_chunks() for name in table.column_names}
        # Kernels are compiled for writable arrays. from_dlpack also avoids Arrow's slow import of pandas.
        return {name: column if name == "word" else np.from_dlpack(column).copy() for name, column in columns.items()}

    settings, decoding = _options(folder, manifest)
    lexicon = _read_lexicon(read, settings)
    positional = tuple(
        {name: read(f"{name}-{direction}")["value"].reshape(shape) for name, shape in shapes.items()}
        for direction, shapes in zip(DIRECTIONS, manifest["shapes"], strict=True)
    )
    plain_i = manifest["format_version"] > 1 and manifest["plain_i"]
    reading, sources, history = (manifest[name] for name in ("reading", "sources", "history"))
    parameters = Parameters(manifest["model"], settings, decoding, lexicon, positional, reading, sources, history)
    if "hashes" in manifest["files"]:
        hashes = read("hashes")
        parameters = replace(
            parameters, samples=tuple(np.split(hashes["hash"], np.flatnonzero(np.diff(hashes["text"])) + 1))
        )
    refiner = _read_refiner(read, manifest["refiner"]) if manifest.get("refiner") else None
    unrefined = Decoding.pick(manifest["unrefined"]) if manifest.get("unrefined") else None
    return replace(parameters, plain_i=plain_i, refiner=refiner, unrefined=unrefined, start=manifest.get("start"))


def _read_lexicon(read: Callable[[str], Mapping[str, Any]], settings: Settings) -> Lexicon:
    words = [read(f"words-{name}") for name in SIDES]
    languages = tuple(Language.of(Vocabulary(w["word"], w["count"]), settings, w["signature"]) for w in words)
    tables, dice = [], None
    for level, (left, right) in enumerate(zip(*(language.vocabularies for language in languages), strict=True)):
        pairs, rows = read(f"t{level}"), [read(f"t{level}-rows-{name}") for name in SIDES]
        if [len(side["rest"]) for side in rows] != [len(left), len(right)]:
            raise ValueError("the settings do not fit the tables")
        index = PairIndex(np.searchsorted(pairs["left"], np.arange(len(left) + 2, dtype=np.int32)), pairs["right"])
        t = np.zeros((len(index) + 1, 2), np.float32)
        t[:-1, 0], t[:-1, 1] = (pairs[name] for name in DIRECTIONS)
        rest, mass = (tuple(side[name] for side in rows) for name in ("rest", "mass"))
        tables.append(Table(index, t, rest, mass, pairs.get("kept")))
        if "dice" in pairs:
            dice = np.append(pairs["dice"], np.float32(0))
    return Lexicon(languages, tuple(tables), settings.spelling, dice)


def _read_network(values: np.ndarray, layout: Mapping[str, Any]) -> Network:
    network = Network(Shape(**layout["shape"]), Reach(**layout["reach"]), values)
    if len(network.values) != network.shape.size:
        raise ValueError("the refiner's shape does not fit its weights")
    return network


def _read_refiner(read: Callable[[str], Mapping[str, Any]], layout: Mapping[str, Any]) -> Refiner:
    network, fit = _read_network(read("refiner")["value"], layout), None
    if entry := layout.get("encoder"):
        with_encoder = _read_network(read("encoder")["value"], entry)
        fit = EncoderFit(entry["fingerprint"], entry["threshold"], with_encoder, read("encoder-fitted")["hash"])
    statistics = []
    for side in SIDES:
        sums, bigrams = read(f"habits-{side}"), read(f"bigrams-{side}")
        keys = bigrams["first"].astype(np.int64) << 32 | bigrams["second"]
        statistics.append(WordStatistics.of(np.column_stack([sums[name] for name in PRIORS]), keys, bigrams["count"]))
    return Refiner(network, tuple(statistics), read("refiner-fitted")["hash"], fit)
