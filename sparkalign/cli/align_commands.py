"""The commands that train and decode: align, prepare, train, decode and sample."""

import itertools
import os
from dataclasses import dataclass
from importlib import resources

from sparkalign.cli.command import Command
from sparkalign.cli.reporting import Reporting, reported_run
from sparkalign.corpus.opening import choose_reading, open_or_prepare, prepare
from sparkalign.decoding.choice import decoding_for
from sparkalign.decoding.decode_job import decode_corpus, decode_stream
from sparkalign.decoding.language_check import check_languages, excerpt
from sparkalign.decoding.output import Output, choose_output
from sparkalign.engine.run import Run, Running
from sparkalign.errors import SparkalignError, log
from sparkalign.links.gold import GoldOptions
from sparkalign.model import store
from sparkalign.model.parameters import Parameters
from sparkalign.model.settings import Decoding
from sparkalign.readers.reading import KeepingReading, Reading
from sparkalign.readers.stream import STDIN
from sparkalign.runtime.options import Arguments, Options, option
from sparkalign.storage.locations import Location
from sparkalign.tools.overwrite_check import Path, refuse_overwrites
from sparkalign.training.checkpoints import Checkpointing
from sparkalign.training.planner import Choice
from sparkalign.training.request import TRAINING_OPTIONS, Training, subject_of, trained

_SAMPLE = resources.files("sparkalign") / "sample"


@dataclass(frozen=True)
class SampleOptions(Options):
    """The options of `sample`."""

    output: str = option(".", "output", "the folder to write them in", short="-o", metavar="DIR")


@dataclass(frozen=True)
class FolderOutput(Options):
    """The options of a command whose output is a folder."""

    output: str = option("", "output", "the folder to write", short="-o", metavar="DIR")
    overwrite: bool = option(False, "output", "replace an existing folder of ours")


@dataclass(frozen=True)
class Saving(Options):
    """The option of `align` that keeps its model."""

    save: str | None = option(None, "output", "also save the model in this folder")


@dataclass(frozen=True)
class Loading(Options):
    """The option that names a saved model."""

    load: str = option("", "model", "the saved model's folder", reads=True)

    def parameters(self) -> Parameters:
        """Read the model from its folder."""
        return store.load(Location.of(self.load))


@dataclass(frozen=True)
class CaseOptions(Options):
    """The option of `prepare` that stores a default for training."""

    keep_case: bool = option(False, "input", "make --keep-case the default for training on this corpus")


def _refuse_overwrites(arguments: Arguments, outputs: list[Path], model: Location | None = None) -> None:
    """Raise if an output would destroy an input or another output.

    `model` may replace the model that it continues. The checkpoints come last, as they are deleted last.
    """
    choice, reporting, inputs = arguments.of(Choice), arguments.of(Reporting), arguments.inputs()
    for saved in (choice.init, choice.start):
        if saved and saved in inputs and model and Location.of(saved).resolved() == model.resolved():
            inputs.remove(saved)
    if reporting.summary == "-" and outputs and outputs[0] in (None, "-"):
        raise SparkalignError("the links and the summary would be mixed on stdout. Name a file for one of them.")
    outputs = [model, *outputs, reporting.timings, reporting.summary, arguments.of(Checkpointing).folder(model)]
    refuse_overwrites(inputs, outputs, arguments.of(Reading).extensions)


def _align(arguments: Arguments) -> None:
    save = arguments.of(Saving).save
    folder = Location.of(save) if save else None
    with reported_run("align", arguments, arguments.of(Output).output, subject_of(arguments)) as run:
        training = Training.of(arguments)
        output = choose_output(run, arguments.chosen(Output), training.reading)
        _refuse_overwrites(arguments, [output.output, output.tokens], folder)
        with trained(run, training, folder, output.overwrite, is_kept=bool(folder)) as (parameters, corpus):
            decode_corpus(run, corpus, parameters, training.decoding_of(parameters), output)


def _prepare(arguments: Arguments) -> None:
    output = arguments.of(FolderOutput)
    folder = Location.of(output.output)
    _refuse_overwrites(arguments, [folder])
    with reported_run("prepare", arguments, output.output) as run:
        prepare(run, arguments.of(KeepingReading), folder, arguments.of(CaseOptions).keep_case, output.overwrite)
    log.info(f"wrote the corpus to {folder}")


def _train(arguments: Arguments) -> None:
    output, on_sample = arguments.of(FolderOutput), not arguments.of(Reading).names_text
    if not output.output and not on_sample:
        raise SparkalignError("-o is required: name the folder to save the model in.", option="output")
    names = itertools.chain(["sparkalign-model"], (f"sparkalign-model-{number}" for number in itertools.count(2)))
    folder = Location.of(output.output or next(name for name in names if not os.path.exists(name)))
    _refuse_overwrites(arguments, [], folder)
    with reported_run("train", arguments, folder.uri, subject_of(arguments)) as run:
        training = Training.of(_with_sample(arguments, run) if on_sample else arguments)
        if training.encoder:
            log.warning("a model does not keep --encoder, only a fit or a threshold for it. Pass it to decode.")
        with trained(run, training, folder, output.overwrite):
            pass
    log.info(f"saved the model to {folder}")


def _with_sample(arguments: Arguments, run: Run) -> Arguments:
    """Return the arguments with the bundled sample as the corpus, and its gold unless other gold was given."""
    log.info("no corpus was given (-i), so this trains on the bundled English-French sample")
    corpus, gold = _copy_sample(run.work)  # executors cannot see the driver's package
    return arguments.changed(input=corpus.uri, gold=arguments.of(GoldOptions).gold or gold.uri)


def _copy_sample(folder: Location) -> list[Location]:
    """Copy the sample's text and gold into a folder, and return the two copies."""
    copies = {folder / file.name: file.read_bytes() for file in (_SAMPLE / "sample.txt", _SAMPLE / "sample.gold")}
    for copy, content in copies.items():
        if copy.exists() and copy.read().to_pybytes() != content:
            raise SparkalignError(f"{copy} exists and is not the sample. Choose another folder with -o.")
    for copy, content in copies.items():
        copy.write(content)
    return list(copies)


def _sample(arguments: Arguments) -> None:
    corpus, gold = _copy_sample(Location.of(arguments.of(SampleOptions).output))
    log.info(f"wrote {corpus}, and model-labelled links for its first lines to {gold}")


def _decode(arguments: Arguments) -> None:
    with reported_run("decode", arguments, arguments.of(Output).output) as run:
        parameters = arguments.of(Loading).parameters()
        decoding = decoding_for(parameters, arguments.chosen(Decoding))
        reading = choose_reading(arguments.chosen(KeepingReading), parameters.reading)
        output = choose_output(run, arguments.chosen(Output), reading)
        _refuse_overwrites(arguments, [output.output, output.tokens])
        is_stream = reading.input == (STDIN,) and not reading.where
        if is_stream and output.output_format != "parquet" and not run.asks_for_spark:
            decode_stream(run, reading, parameters, decoding, output)
        else:
            corpus = open_or_prepare(run, reading)
            if corpus.fingerprint not in parameters.sources:
                check_languages(parameters, excerpt(corpus))
            decode_corpus(run, corpus, parameters, decoding, output)


COMMANDS = {
    "align": Command(
        _align,
        "Train on a corpus and write its links.",
        "-i corpus.txt -o links.txt --save model",
        (KeepingReading, Output, Saving, *TRAINING_OPTIONS, Running, Reporting),
    ),
    "prepare": Command(
        _prepare,
        "Turn text into a Parquet corpus, to train on more than once.",
        "-i corpus.txt -o corpus.parquet",
        (KeepingReading, CaseOptions, FolderOutput, Running, Reporting),
        ("output",),
    ),
    "train": Command(
        _train,
        "Train a model and save it. With no corpus, train on the bundled sample.",
        "-i corpus.txt -o model --model i2cr4",
        (Reading, FolderOutput, *TRAINING_OPTIONS, Running, Reporting),
    ),
    "decode": Command(
        _decode,
        "Align any text with a saved model. With -i -, answer line by line.",
        "-i new.txt --load model -o links.txt",
        (KeepingReading, Loading, Output, Decoding, Running, Reporting),
        ("load",),
    ),
    "sample": Command(
        _sample, "Write sample.txt and sample.gold, a small corpus to try things on.", "-o .", (SampleOptions,)
    ),
}
