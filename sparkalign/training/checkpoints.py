"""Checkpoints: ordinary model folders, step-00001 and so on, of which the newest whole one counts."""

import contextlib
import fcntl
import os
import re
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from sparkalign.errors import SparkalignError, log
from sparkalign.model import store
from sparkalign.model.parameters import Parameters
from sparkalign.model.settings import Settings
from sparkalign.runtime.options import Options, option
from sparkalign.storage.locations import MANIFEST, Location
from sparkalign.storage.output_folders import remove_ours

_GROUP = "checkpoints"
_BYTES_A_SECOND = 300e6  # assumed until one has been written
_TIME_SHARE = 0.1


@dataclass(frozen=True)
class Checkpointing(Options):
    """The options for writing checkpoints and resuming from one."""

    checkpoint: str | None = option(None, _GROUP, "folder for them; by default the model's path with .checkpoint")
    checkpoint_every: int | None = option(
        None, _GROUP, "iterations between them; 0: none; by default, as often as a tenth of the time allows", least=0
    )
    resume: bool = option(False, _GROUP, "continue from the last one")

    def folder(self, model_folder: Location | None) -> Location | None:
        """Return the checkpoints' folder: the chosen one, or one beside the model's, or None."""
        if self.checkpoint:
            return Location.of(self.checkpoint)
        return model_folder.parent / f"{model_folder.name}.checkpoint" if model_folder else None


class Checkpoints:
    """The checkpoints of one run, in one folder."""

    def __init__(self, folder: Location, options: Checkpointing) -> None:
        self._folder, self._options = folder, options
        self._last_time, self._cost = time.perf_counter(), 0.0
        self._writer = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None

    @contextlib.contextmanager
    def claimed(self, overwrite: bool) -> Iterator["Checkpoints"]:
        """Hold the folder for this run, and delete it once the run has succeeded."""
        if self._steps() != self._folder.children():
            raise SparkalignError(
                f"{self._folder} holds more than checkpoints. Choose another --checkpoint folder.", option="checkpoint"
            )
        with self._locked():
            if self._whole_steps() and not self._options.resume:
                if not overwrite:
                    raise SparkalignError(
                        f"{self._folder} holds an unfinished run. Pass --resume to go on, or --overwrite to drop it."
                    )
                self._remove_all_but(None)
            with self._writer:  # a run that fails or is stopped still gets the checkpoint that it has begun
                yield self
            self._remove_all_but(None)
            if not self._folder.children():
                self._folder.remove()

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        if not self._folder.is_local:
            yield
            return
        self._folder.check_writable()
        os.makedirs(self._folder.key, exist_ok=True)
        descriptor = os.open(self._folder.key, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise SparkalignError(
                f"another run is using {self._folder}. Wait for it, or choose another output."
            ) from None
        except OSError:
            log.debug("%s cannot be locked", self._folder)  # some network file systems
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                os.rmdir(self._folder.key)  # only if nothing was written
            os.close(descriptor)

    def resume(self, settings: Settings, sources: list[str], start: dict[str, Any] | None) -> Parameters | None:
        """Return the newest checkpoint under --resume, if there is one. It must be of this very training."""
        if not self._options.resume:
            return None
        if not (steps := self._whole_steps()):
            log.info(f"there is no checkpoint in {self._folder}; starting from the beginning")
            return None
        parameters = store.load(steps[-1])
        if mismatch := store.mismatch(steps[-1], settings, sources, start):
            remedy = "Run it as it was begun, or start again with --overwrite and no --resume."
            raise SparkalignError(f"the checkpoint in {self._folder} {mismatch}. {remedy}")
        log.info(f"resuming after iteration {len(parameters.history)}")
        self._last_time = time.perf_counter()
        return parameters

    def offer(self, parameters: Parameters) -> None:
        """Write a checkpoint if one is due. Only under --checkpoint-every does the next iteration wait for it."""
        if (every := self._options.checkpoint_every) is not None:
            if every and len(parameters.history) % every == 0:
                self._write(parameters)
        elif not self._writing or self._writing.done():
            if self._writing:
                self._writing.result()  # for its error, if it had one
            size = sum(2 * table.t.nbytes for table in parameters.lexicon.tables)
            if (self._cost or size / _BYTES_A_SECOND) <= _TIME_SHARE * (time.perf_counter() - self._last_time):
                self._writing = self._writer.submit(self._write, parameters)

    def _write(self, parameters: Parameters) -> None:
        """Write a checkpoint, and then delete the older ones."""
        step, started = self._folder / f"step-{len(parameters.history):05}", time.perf_counter()
        try:
            store.write(parameters, step)
        except BaseException:
            remove_ours(step, store.MODEL.owns)
            raise
        if step.is_local:
            _flush(step)
        self._remove_all_but(step)
        self._last_time = time.perf_counter()
        self._cost = self._last_time - started

    def _steps(self) -> list[Location]:
        """Return the checkpoints' own folders. Whatever else has come into the folder is not ours to delete."""
        return [child for child in self._folder.children() if re.fullmatch(r"step-\d+", child.name)]

    def _whole_steps(self) -> list[Location]:
        return [step for step in self._steps() if (step / MANIFEST).exists()]

    def _remove_all_but(self, kept: Location | None) -> None:
        for step in self._steps():
            if step != kept:
                remove_ours(step, store.MODEL.owns)


def _flush(folder: Location) -> None:
    """Force a folder's files to the disk. The new checkpoint must be there before the old one leaves it."""
    for location in [*folder.children(), folder]:
        descriptor = os.open(location.key, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
