# Written by sparkalign shims.
"""eflomal's Python interface, on sparkalign's model.

`sparkalign shims` copies this folder beside its executables. A pipeline's Python may be older than ours and lack all
our packages, so only the standard library is used here, and the aligning is done by another process.
"""

from __future__ import annotations

import contextlib
import os
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .priors import calculate_priors, read_priors, write_priors

__all__ = ["Aligner", "calculate_priors", "read_priors", "sentences_from_joint_file", "write_priors"]

_PROGRAM = Path(__file__).resolve().parents[1] / "eflomal-align"


@dataclass(eq=False)
class Aligner:
    """eflomal's aligner. The prefix and suffix lengths are obeyed, and the sampler's settings are ignored."""

    model: int = 3
    score_model: int = 0
    n_iterations: tuple[int, int, int] | None = None
    n_samplers: int = 3
    rel_iterations: float = 1.0
    null_prior: float = 0.2
    source_prefix_len: int = 0
    source_suffix_len: int = 0
    target_prefix_len: int = 0
    target_suffix_len: int = 0

    def align(
        self,
        src_input: Iterable[str],
        trg_input: Iterable[str],
        links_filename_fwd: str | None = None,
        links_filename_rev: str | None = None,
        scores_filename_fwd: str | None = None,
        scores_filename_rev: str | None = None,
        priors_input: Iterable[str] | None = None,
        quiet: bool = True,
        use_gdb: bool = False,
    ) -> None:
        """Train on the two sides' lines, and write each file of links or scores that is named.

        The inputs are read once, and files that exist are filled in place.
        """
        with contextlib.ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sparkalign-")))
            # The leading space keeps any text from being taken for a compressed file or a byte-order mark.
            lines = [
                _write(folder / name, (" " + " ".join(line.split()) for line in side))
                for name, side in (("source", src_input), ("target", trg_input))
            ]
            if lines[0] != lines[1]:
                raise ValueError(f"the source has {lines[0]} lines but the target has {lines[1]}")
            if priors_input is not None:
                _write(folder / "priors", (line.rstrip("\n") for line in priors_input))
            values = {
                "source": folder / "source",
                "target": folder / "target",
                "priors": None if priors_input is None else folder / "priors",
                "forward-links": links_filename_fwd,
                "reverse-links": links_filename_rev,
                "forward-scores": scores_filename_fwd,
                "reverse-scores": scores_filename_rev,
                **self._settings(),
            }
            flags = [f"--{name}={value}" for name, value in values.items() if value is not None]
            switches = {"--overwrite": True, "--verbose": not quiet, "--debug": use_gdb}
            flags += [switch for switch, is_on in switches.items() if is_on]
            subprocess.run([os.fspath(_PROGRAM), *flags], stdin=subprocess.DEVNULL, check=True)

    def _settings(self) -> dict[str, Any]:
        iterations = self.n_iterations or (None, None, None)
        return {
            "model": self.model,
            "score-model": self.score_model,
            "n-samplers": self.n_samplers,
            "length": self.rel_iterations,
            "null-prior": self.null_prior,
            "source-prefix": self.source_prefix_len,
            "source-suffix": self.source_suffix_len,
            "target-prefix": self.target_prefix_len,
            "target-suffix": self.target_suffix_len,
            "ibm1-iters": iterations[0],
            "hmm-iters": iterations[1],
            "fert-iters": iterations[2],
        }


def sentences_from_joint_file(joint_file: Iterable[str], index: int | None = None) -> Iterator[Any]:
    """Yield each `left ||| right` line as both its sides, or as the one at `index`. A side may be empty."""
    for number, line in enumerate(joint_file, start=1):
        sides = tuple(side.strip() for side in f" {line.strip() or '|||'} ".split(" ||| "))
        if len(sides) != 2:
            raise ValueError(f"line {number} needs one ' ||| ' between its two sentences")
        yield sides if index is None else sides[index]


def _write(path: Path, lines: Iterable[str]) -> int:
    """Write the lines to a file, and return how many there were."""
    count = 0
    with open(path, "w", encoding="utf-8", newline="\n") as file:
        for line in lines:
            file.write(line + "\n")
            count += 1
    return count
