"""align, prepare, train, decode and sample."""

import contextlib
import itertools
import json
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

from sparkalign import store
from sparkalign.cli.arguments import Command, Given
from sparkalign.cli.clashes import refuse_clashes
from sparkalign.decoding.decoder import choose_decoding
from sparkalign.decoding.job import Output, check_file_output, decode_corpus, decode_stream
from sparkalign.errors import SparkalignError, log
from sparkalign.files import Place
from sparkalign.options import Options, option
from sparkalign.outputs import output_file
from sparkalign.preparation import prepare
from sparkalign.run import Run, Running
from sparkalign.settings import Decoding
from sparkalign.text.reading import Reading
from sparkalign.training.checkpoints import checkpoints_beside
from sparkalign.training.request import TRAINING_OPTIONS, trained

_SAMPLE = resources.files("sparkalign") / "sample"


@dataclass(frozen=True)
class Sampling(Options):
    output: str = option(".", "output", "the folder to write them in", short="-o")


@dataclass(frozen=True)
class FolderOutput(Options):
    output: str | None = option(None, "output", "the folder to write", short="-o")
    overwrite: bool = option(False, "output", "replace an existing folder of ours")


@dataclass(frozen=True)
class Saving(Options):
    save: str | None = option(None, "output", "also save the model in this folder")


@dataclass(frozen=True)
class Loading(Options):
    load: str | None = option(None, "model", "the saved model's folder")


@dataclass(frozen=True)
class Case(Options):
    keep_case: bool = option(False, "input", "make --keep-case the default for training on this corpus")


@dataclass(frozen=True)
class Timing(Options):
    timings: str | None = option(None, "running", "write each step's time to this JSON file")


@contextlib.contextmanager
def _run(given: Given, model: str | None = None) -> Iterator[Run]:
    refuse_clashes(given, _outputs(given, model))
    check_file_output(given.get("timings"))
    with Run(Running.pick(given), given.get("output")) as run:
        yield run
    if "timings" in given:
        with output_file(given["timings"]) as file:
            file.write(json.dumps(run.timings, indent=1).encode())


def _outputs(given: Given, model: str | None = None) -> list[str | None]:
    """The checkpoints come last, as they are deleted last."""
    checkpoints = given.get("checkpoint") or (checkpoints_beside(Place.of(model)).uri if model else None)
    return [given.get("save"), given.get("output"), given.get("tokens"), given.get("timings"), checkpoints]


def _refuse_implied_tokens(given: Given, output: Output, tokenized: bool) -> None:
    if tokenized and (implied := output.implied_tokens_file()):
        refuse_clashes(given, _outputs({**given, "tokens": implied}))


def _align(given: Given) -> None:
    output, folder = Output.pick(given), Place.of(given["save"]) if "save" in given else None
    output.check()
    _refuse_implied_tokens(given, output, bool(given.get("tokenize")))
    with _run(given, given.get("save")) as run, trained(run, given, folder) as (parameters, corpus):
        _refuse_implied_tokens(given, output, corpus.reading["tokenize"])  # an --init model may have asked for it
        decode_corpus(run, corpus, parameters, parameters.decoding, output)


def _prepare(given: Given) -> None:
    with _run(given) as run:
        folder = Place.of(given["output"])
        prepare(run, Reading.pick(given), folder, Case.pick(given).keep_case, FolderOutput.pick(given).overwrite)
    log.info(f"wrote the corpus to {folder}")


def _train(given: Given) -> None:
    on_sample = not any(key in given for key in ("input", "source"))
    if on_sample and "output" not in given:
        names = itertools.chain(["sparkalign-model"], (f"sparkalign-model-{number}" for number in itertools.count(2)))
        given = {**given, "output": next(name for name in names if not Path(name).exists())}
    if "output" not in given:
        raise SparkalignError("-o is required: name the folder to save the model in.")
    folder = Place.of(given["output"])
    with _run(given, given["output"]) as run, trained(run, _with_sample(given, run) if on_sample else given, folder):
        pass
    log.info(f"saved the model to {folder}")


def _with_sample(given: Given, run: Run) -> dict[str, Any]:
    log.info("no corpus was given (-i), so this trains on the bundled English-French sample")
    corpus, gold = _copy_sample(run.work)  # executors cannot see the driver's package
    return {"input": corpus.uri, "gold": gold.uri, **given}


def _copy_sample(folder: Place) -> list[Place]:
    copies = {folder / file.name: file.read_bytes() for file in (_SAMPLE / "sample.txt", _SAMPLE / "sample.gold")}
    for copy, content in copies.items():
        if copy.exists() and copy.read().to_pybytes() != content:
            raise SparkalignError(f"{copy} exists and is not the sample. Choose another folder with -o.")
    for copy, content in copies.items():
        copy.write(content)
    return list(copies)


def _sample(given: Given) -> None:
    corpus, gold = _copy_sample(Place.of(Sampling.pick(given).output))
    log.info(f"wrote {corpus}, and model-labelled links for its first lines to {gold}")


def _decode(given: Given) -> None:
    output = Output.pick(given)
    output.check()
    with _run(given) as run:
        parameters = store.load(Place.of(given["load"]))
        decoding = choose_decoding(parameters.decoding, given, parameters.model_name)
        _refuse_implied_tokens(given, output, given.get("tokenize", parameters.reading["tokenize"]))
        if given.get("input") == ("-",) and output.output_format != "parquet" and not run.asks_for_spark:
            decode_stream(Reading.pick({**parameters.reading, **given}), parameters, decoding, output)
        else:
            decode_corpus(run, run.corpus(given, parameters.reading), parameters, decoding, output)


COMMANDS = {
    "align": Command(
        _align,
        "Train on a corpus and write its links.",
        "-i corpus.txt -o links.txt --save model",
        (Reading, Output, Saving, *TRAINING_OPTIONS, Running, Timing),
    ),
    "prepare": Command(
        _prepare,
        "Turn text into a Parquet corpus, to train on more than once.",
        "-i corpus.txt -o corpus.parquet",
        (Reading, Case, FolderOutput, Running, Timing),
        ("output",),
    ),
    "train": Command(
        _train,
        "Train a model and save it. With no corpus, train on the bundled sample.",
        "-i corpus.txt -o model --model i2cr4",
        (Reading, FolderOutput, *TRAINING_OPTIONS, Running, Timing),
    ),
    "decode": Command(
        _decode,
        "Align any text with a saved model. With -i -, answer line by line.",
        "-i new.txt --load model -o links.txt",
        (Reading, Loading, Output, Decoding, Running, Timing),
        ("load",),
    ),
    "sample": Command(
        _sample, "Write sample.txt and sample.gold, a small corpus to try things on.", "-o .", (Sampling,)
    ),
}
