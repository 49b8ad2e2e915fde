"""OpusFilter's train_alignment step and WordAlignFilter, unchanged, on eflomal and then on the shims."""

import json
import os
import random
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.cleaning import area, held_out
from benchmarks.measure import SPARKALIGN, folders, measure, table


def write_job(folder: Path, training: Sequence[Sequence[str]], tests: Sequence[Sequence[str]]) -> Path:
    """Its steps are: priors, scores.jsonl, and kept.left with kept.right. JSON is YAML too."""
    folder.mkdir(exist_ok=True)
    for name, pairs in (("training", training), ("tests", tests)):
        for side, ending in enumerate(("left", "right")):
            (folder / f"{name}.{ending}").write_text("".join(f"{pair[side]}\n" for pair in pairs), encoding="utf-8")
    filtering = {"inputs": ["tests.left", "tests.right"], "filters": [{"WordAlignFilter": {"priors": "priors"}}]}
    steps = {
        "train_alignment": {
            "src_data": "training.left",
            "tgt_data": "training.right",
            "parameters": {},
            "output": "priors",
        },
        "score": filtering | {"output": "scores.jsonl"},
        "filter": filtering | {"outputs": ["kept.left", "kept.right"]},
    }
    job = {
        "common": {"output_directory": str(folder)},
        "steps": [{"type": kind, "parameters": parameters} for kind, parameters in steps.items()],
    }
    (folder / "job.yaml").write_text(json.dumps(job))
    return folder / "job.yaml"


def main() -> None:
    flags, rows = folders(__doc__).parse_args(), []
    shims, program = flags.out / "shims", Path(sys.executable).with_name("opusfilter")
    measure(*SPARKALIGN, "shims", shims)
    environments = {
        "eflomal": ["env"],
        "the shims": ["env", f"PATH={shims}:{os.environ['PATH']}", f"PYTHONPATH={shims}"],
    }
    for name in ("hansards-10k", "ro-en"):
        training, real = held_out(flags.corpora / f"{name}.txt", 2000)
        # Each sentence is scored only once, or the aligner could learn the real pair from its twin.
        real, others = real[::2], real[1::2]
        rights = random.Random(0).sample([right for _, right in others], len(others))
        job = write_job(flags.out / name, training, [*real, *zip((left for left, _ in others), rights, strict=True)])
        for aligner, environment in environments.items():
            seconds = [measure(*environment, program, job, "--overwrite", "--single", step).seconds for step in (1, 2)]
            lines = job.with_name("scores.jsonl").read_text().splitlines()
            costs = [max(json.loads(line)["WordAlignFilter"]) for line in lines]
            clean, shuffled = costs[: len(real)], costs[len(real) :]
            medians = [f"{np.median(own):.1f}" for own in (clean, shuffled)]
            rows.append([f"{name}, {aligner}", *(f"{own:.1f} s" for own in seconds), area(shuffled, clean), *medians])
    table(["OpusFilter", "`train_alignment`", "`WordAlignFilter`", "AUC", "median score, real", "shuffled"], rows)


if __name__ == "__main__":
    main()
