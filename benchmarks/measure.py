"""Run a command and measure its whole process tree; score links; print tables."""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from sparkalign.links.files import links_on_lines
from sparkalign.links.gold import GoldOptions, read_gold
from sparkalign.links.scores import Scores, score

ROOT = Path(__file__).resolve().parents[1]
SPARKALIGN = [sys.executable, "-m", "sparkalign"]


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    gigabytes: float  # the peak of the tree's summed resident memory, sampled five times a second

    def cells(self) -> list[str]:
        return [f"{self.seconds:.1f} s", f"{self.cpu_seconds:.0f} s", f"{self.gigabytes:.2f} GB"]


def median_cost(costs: Sequence[Cost]) -> Cost:
    """The run of median time, with the highest memory of any."""
    return sorted(costs)[len(costs) // 2]._replace(gigabytes=max(cost.gigabytes for cost in costs))


def folders(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("corpora", type=Path, help="the folder that benchmarks.corpora wrote")
    parser.add_argument("out", type=_made_folder, help="a folder for results, outside the checkout")
    return parser


def _made_folder(name: str) -> Path:
    Path(name).mkdir(parents=True, exist_ok=True)
    return Path(name).resolve()


def submit(job: str, *options: str) -> list[Any]:
    """spark-submit with Spark's own defaults, but for the options."""
    return [Path(sys.executable).with_name("spark-submit"), *options, ROOT / f"jobs/{job}.py"]


def eflomal(corpus: Path, forward: Path, reverse: Path, python: Path = Path(sys.executable)) -> list[Any]:
    """The eflomal that is installed beside this Python, with its own defaults."""
    return [python.with_name("eflomal-align"), "-i", corpus, "-f", forward, "-r", reverse, "--overwrite"]


def conf(properties: Mapping[str, Any]) -> list[str]:
    return [option for key, value in properties.items() for option in ("--conf", f"{key}={value}")]


def measure(*command: Any, beside: Sequence[psutil.Process] = ()) -> Cost:
    """Unless the environment names a cache of kernels, the command has an empty one, as on its first run.

    What the servers `beside` it start counts as its own.
    """
    cpu, peak, started = dict[int, float](), 0, time.perf_counter()
    defaults = {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    with tempfile.TemporaryFile() as log, tempfile.TemporaryDirectory() as cache:
        environment = defaults | {"SPARKALIGN_KERNEL_CACHE": cache} | dict(os.environ)
        process = psutil.Popen([str(part) for part in command], stdout=log, stderr=log, env=environment)
        while True:
            resident = 0
            for member in [process, *(child for root in (process, *beside) for child in root.children(recursive=True))]:
                with contextlib.suppress(psutil.Error):
                    resident += member.memory_info().rss
                    cpu[member.pid] = sum(member.cpu_times()[:2])
            peak = max(peak, resident)
            with contextlib.suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
                status = process.wait(0.2)
                break
        if status:
            log.seek(0)
            raise SystemExit(f"{command} failed:\n{log.read().decode(errors='replace')[-3000:]}")
    return Cost(time.perf_counter() - started, sum(cpu.values()), peak / 1e9)


def scores(links: Path, gold_file: Path) -> Scores:
    gold = read_gold(GoldOptions(gold=str(gold_file)))
    return score(links_on_lines(str(links), gold.lines), gold)


def timings(path: Path) -> list[dict[str, Any]]:
    return list(json.loads(path.read_text()))


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Markdown, printed a row at a time as the rows are measured."""
    lines = ["| " + " | ".join(header) + " |", "|" + "---|" * len(header)]
    print("", *lines, sep="\n", flush=True)
    for row in rows:
        lines.append("| " + " | ".join(f"{cell:.4f}" if isinstance(cell, float) else str(cell) for cell in row) + " |")
        print(lines[-1], flush=True)
    return "\n".join(lines) + "\n"


def profile(steps: Sequence[dict[str, Any]], total: float) -> None:
    """Where one run's time went."""
    rows = []
    for step in (step for step in steps if step["step"] != "checkpoint"):
        name = f"{step['step']}, {step['pairs']:,} pairs" if "pairs" in step else step["step"]
        rows.append(
            [
                name,
                *(f"{step[part]:.1f}" if part in step else "" for part in ("seconds", "kernel", "transfer", "driver")),
            ]
        )
    checkpoints = sum(step["seconds"] for step in steps if step["step"] == "checkpoint")
    others = {"checkpoints": checkpoints, "imports and exit": total - sum(step["seconds"] for step in steps)}
    rows += [[name, f"{seconds:.1f}", "", "", ""] for name, seconds in others.items()]
    table(["step", "seconds", "kernel", "transfer", "driver"], rows)
