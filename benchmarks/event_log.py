"""What Spark's event log says of a training run's iterations."""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple


def logging_to(folder: Path) -> dict[str, str]:
    """The properties for a log that `iterations` can read."""
    switches = {"enabled": "true", "compress": "false", "rolling.enabled": "false", "logBlockUpdates.enabled": "true"}
    return {f"spark.eventLog.{name}": value for name, value in (switches | {"dir": folder.as_uri()}).items()}


class Iteration(NamedTuple):
    """From the start of one E-step's tasks to the start of the next one's. Times are in seconds."""

    seconds: float
    broadcast_bytes: float  # of one copy; executors also fetch from each other
    shuffled_bytes: float
    received_bytes: float  # by the driver
    driver_seconds: float  # while no E-step task or reducer runs; this includes taking in stored results
    slowest_task: float  # one that also fetches the broadcast
    median_task: float
    slowest_reducers: float  # summed over the waves in which they run
    reducer_seconds: float  # of all together

    @property
    def critical_path(self) -> float:
        return self.driver_seconds + self.slowest_task + self.slowest_reducers


def iterations(log: Path) -> Iterator[Iteration]:
    """One for each shuffle but the last."""
    events = [json.loads(line) for line in log.read_text().splitlines()]
    writers = {task["Stage ID"] for task in _tasks(events) if _written(task)}
    starts = [
        number
        for number, event in enumerate(events)
        if event["Event"] == "SparkListenerStageSubmitted" and event["Stage Info"]["Stage ID"] in writers
    ]
    for start, stop in itertools.pairwise(starts):
        began, ended = (events[number]["Stage Info"]["Submission Time"] for number in (start, stop))
        yield _iteration(events[start:stop], (ended - began) / 1000)


def _iteration(events: list[dict[str, Any]], seconds: float) -> Iteration:
    tasks = _tasks(events)
    counting = [task for task in tasks if _written(task)]
    reducing = [task for task in tasks if task["Task Metrics"]["Shuffle Read Metrics"]["Total Records Read"]]
    busy = {task["Stage ID"] for task in counting + reducing}
    stages = [event["Stage Info"] for event in events if event["Event"] == "SparkListenerStageCompleted"]
    busy_time = sum(
        stage["Completion Time"] - stage["Submission Time"] for stage in stages if stage["Stage ID"] in busy
    )
    blocks = [event["Block Updated Info"] for event in events if event["Event"] == "SparkListenerBlockUpdated"]
    pieces = {
        block["Block ID"]: block["Memory Size"]
        for block in blocks
        if block["Block Manager ID"]["Executor ID"] == "driver"
        and "_piece" in block["Block ID"]
        and block["Storage Level"]["Use Memory"]
        and block["Storage Level"]["Replication"]  # 0 when it is removed
    }
    task_times, waves = sorted(map(_seconds, counting)), {task["Stage ID"] for task in reducing}
    return Iteration(
        seconds,
        sum(pieces.values()),
        sum(map(_written, counting)),
        sum(task["Task Metrics"]["Result Size"] for task in tasks),
        seconds - busy_time / 1000,
        task_times[-1],
        task_times[len(task_times) // 2],
        sum(max(_seconds(task) for task in reducing if task["Stage ID"] == wave) for wave in waves),
        sum(map(_seconds, reducing)),
    )


def _tasks(events: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [event for event in events if event["Event"] == "SparkListenerTaskEnd" and "Task Metrics" in event]


def _written(task: dict[str, Any]) -> int:
    return task["Task Metrics"]["Shuffle Write Metrics"]["Shuffle Bytes Written"]


def _seconds(task: dict[str, Any]) -> float:
    return (task["Task Info"]["Finish Time"] - task["Task Info"]["Launch Time"]) / 1000
