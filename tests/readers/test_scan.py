"""The scan as tasks: the same result for any split, and little for the driver to do."""

import gzip
import os
import pickle
import random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sparkalign.corpus import opening
from sparkalign.corpus.stored import Part
from sparkalign.engine.run import Run
from sparkalign.engine.shared_folder import SharedFolder
from sparkalign.errors import SparkalignError
from sparkalign.readers import scan, scan_job
from sparkalign.readers.reading import Reading
from sparkalign.storage.locations import Location
from tests.helpers import SAMPLE, cipher_corpus, contents
from tests.readers.test_reader import ERRORS, PAIRS, SAME_AS_CLEAN, TEXT, read


class Executors:
    """Runs tasks as an engine would, through pickles, and records them."""

    def __init__(self):
        self.jobs, self.result_bytes, self.around = [], 0, lambda job: job()

    def __call__(self, function, shared, tasks, task_bytes=0):
        self.jobs.append(tasks)
        sent = pickle.loads(pickle.dumps((shared, tasks)))
        results = pickle.dumps(self.around(lambda: [function(sent[0], task) for task in sent[1]]))
        self.result_bytes += len(results)
        return iter(pickle.loads(results))


@pytest.fixture
def executors(monkeypatch):
    found = Executors()
    monkeypatch.setattr(
        opening, "scan", lambda reading, work, parts, *_: scan.scan(reading, work, parts, lambda: found)
    )
    return found


@pytest.fixture
def split(executors, monkeypatch):
    def into(task_bytes):
        monkeypatch.setattr(scan, "TASK_BYTES", task_bytes)
        monkeypatch.setattr(scan, "_OPENING_BYTES", 1)
        monkeypatch.setattr(scan_job, "SPOOL_FILE_BYTES", task_bytes)

    return into


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_ranges_may_start_at_any_byte(name, split, executors, tmp_path):
    content = SAME_AS_CLEAN[name]
    (tmp_path / "c").write_bytes(content if isinstance(content, bytes) else content.encode())
    for task_bytes in (1, 7):
        split(task_bytes)
        assert read(input=str(tmp_path / "c"), partitions=2) == PAIRS
    assert len(executors.jobs[0]) == (tmp_path / "c").stat().st_size


LONG = "a " * 600_000 + "||| b\n"
LATE_ERRORS = [
    *ERRORS,
    (TEXT * 9000 + LONG * 3 + TEXT, {}, "line 18001: the line is over 1 MB"),
    (TEXT * 9000 + LONG.rstrip(), {}, "line 18001: the line is over 1 MB"),
    (TEXT.encode() * 9000 + b"\xff\n" + LONG.encode(), {"encoding": "utf8"}, "line 18001: not valid utf-8"),
    ((TEXT * 9000 + LONG).encode() + b"\xff\n", {"encoding": "utf8"}, "line 18001: the line is over"),
]


@pytest.mark.parametrize(("content", "options", "message"), LATE_ERRORS, ids=[case[2] for case in LATE_ERRORS])
def test_errors_are_the_same_for_any_split(content, options, message, split, tmp_path):
    (tmp_path / "corpus").write_bytes(content if isinstance(content, bytes) else content.encode())
    for ranges in (1, 2, 7, 40):
        split(len(content) // ranges + 1)
        with pytest.raises(SparkalignError, match=message):
            read(input=str(tmp_path / "corpus"), **options)


def test_the_corpus_and_the_warnings_are_the_same_for_any_split(split, cli, tmp_path):
    (tmp_path / "text").write_bytes(b"caf\xe9 ||| a\n" + SAMPLE.read_bytes() * 5 + b"\xe9t\xe9 ||| b")
    results = []
    for task_bytes in (1 << 20, 3000, 100):
        split(task_bytes)
        err = cli("prepare", "-i", tmp_path / "text", "-o", tmp_path / "c", "--partitions", 5, "--overwrite").err
        results.append((err, contents(tmp_path / "c")))
    assert results[0] == results[1] == results[2] and "has 3 bytes outside UTF-8" in err


def test_a_mark_in_a_legacy_file_is_dropped_wherever_the_cuts_are(tmp_path):
    (tmp_path / "c").write_bytes((b"\xef\xbb\xbf" + b"\xe9" * 300 + b" ||| a\n") * 4)
    assert read(input=str(tmp_path / "c"), partitions=2) == [(["é" * 300], ["a"])] * 4


@pytest.mark.parametrize("partitions", [1, 3, 17])
def test_two_files_of_unlike_shape_are_cut_at_the_same_lines(partitions, split, tmp_path):
    rng = random.Random(partitions)
    pairs = [([f"l{n}"] * rng.randint(1, 1 + n // 40), [f"r{n}"] * rng.choice([1, 1, 60])) for n in range(2000)]
    left, right = ("".join(" ".join(pair[side]) + "\n" for pair in pairs).encode() for side in (0, 1))
    (tmp_path / "e").write_bytes(left)
    (tmp_path / "f").write_bytes(gzip.compress(right))
    split(30_000)
    assert read(source=str(tmp_path / "e"), target=str(tmp_path / "f"), partitions=partitions) == pairs


@pytest.mark.parametrize(("lines", "count"), [(2_000_000, 16), (2_100_001, 16), (800_000, 7)])
def test_what_reaches_the_driver_does_not_grow_with_the_lines(lines, count, split, executors, tmp_path):
    (tmp_path / "c").write_bytes(b"a ||| b\n" * lines)
    split(4 << 20)
    parts = scan.scan(
        Reading.pick({"input": str(tmp_path / "c")}), SharedFolder(Location.of(tmp_path)), 0, lambda: executors
    )
    assert [sum(split.lines for split in part) for part in parts] == pytest.approx([lines / count] * count, rel=0.05)
    assert len(executors.jobs[0]) == -(-8 * lines // (4 << 20)) and executors.result_bytes < 20_000


def test_small_input_needs_no_engine(executors, tmp_path):
    (tmp_path / "c.gz").write_bytes(gzip.compress(TEXT.encode()))
    assert read(input=str(tmp_path / "c.gz")) == PAIRS and not executors.jobs


@pytest.mark.parametrize("in_its_place", [None, gzip.compress(b"another ||| file\n")])
def test_a_compressed_file_that_only_the_driver_sees(in_its_place, split, executors, tmp_path):
    (path := tmp_path / "c.gz").write_bytes(gzip.compress(TEXT.encode()))

    def elsewhere(job):
        path.rename(tmp_path / "hidden")
        if in_its_place:
            path.write_bytes(in_its_place)
        results = job()
        os.replace(tmp_path / "hidden", path)
        return results

    executors.around = elsewhere
    split(10)
    assert read(input=str(path)) == PAIRS and executors.jobs


def test_the_driver_does_not_scan_a_plain_file_that_executors_cannot_read(split, executors, tmp_path):
    (path := tmp_path / "c").write_text(TEXT)

    def elsewhere(job):
        path.unlink()
        results = job()
        path.write_text(TEXT)
        return results

    executors.around = elsewhere
    split(10)
    with pytest.raises(SparkalignError, match="does not exist"):
        read(input=str(path))


def test_tasks_copy_nothing_to_a_work_folder_that_is_not_the_drivers(split, executors, tmp_path):
    (tmp_path / "c.gz").write_bytes(gzip.compress(TEXT.encode()))
    pq.write_table(pa.table({"en": ["a"] * 100, "fr": ["b"] * 100}), tmp_path / "c.parquet")
    work = SharedFolder(Location.of(tmp_path / "work"), marker=Location.of(tmp_path / "on the driver alone"))
    split(10)
    for name in ("c.gz", "c.parquet"):
        with pytest.raises(SparkalignError, match="does not see the driver's"):
            scan.scan(Reading.pick({"input": str(tmp_path / name)}), work, 10, lambda: executors)
    assert not work.location.exists()


@pytest.mark.parametrize("form", ["pairs", "parquet"])
def test_the_driver_only_lists_a_folder(form, s3, executors, monkeypatch):
    for number in range(30):
        if form == "pairs":
            (s3.root / f"in/{number}.e").write(b"a\n")
            (s3.root / f"in/{number}.f.gz").write(gzip.compress(b"b\n"))
        else:
            pq.write_table(pa.table({"en": ["a"], "fr": ["b"]}), sink := pa.BufferOutputStream())
            (s3.root / f"in/{number}.parquet").write(sink.getvalue())

    def unrecorded(job):
        before, results = len(s3.requests), job()
        del s3.requests[before:]
        return results

    executors.around = unrecorded
    monkeypatch.setattr(scan, "TASK_BYTES", 10 * scan._OPENING_BYTES)
    s3.requests.clear()
    reading = Reading.pick({"input": (s3.root / "in").uri} | ({"extensions": "e,f"} if form == "pairs" else {}))
    (splits,) = scan.scan(reading, SharedFolder(s3.root / "work"), 1, lambda: executors)
    assert len(splits) == 30 and {len(task) for task in executors.jobs[0]} == {10}
    assert len(s3.requests) < 12  # with the first split, which it reads for early errors


@pytest.mark.parametrize("group_rows", [40_000, 15_000, 700])
def test_parquet_is_read_about_once(group_rows, s3):
    pairs, noise = cipher_corpus(40_000, words=600)[0], random.Random(0)
    records = [{"en": " ".join(a), "fr": " ".join(b), "de": noise.randbytes(40).hex()} for a, b in pairs]
    table, sink = pa.table({"translation": records}), pa.BufferOutputStream()
    pq.write_table(table, sink, row_group_size=group_rows, compression="none", write_statistics=False)
    (s3.root / "corpus.parquet").write(sink.getvalue())
    assert read(input=(s3.root / "corpus.parquet").uri, columns="en,fr") == pairs
    wanted = sum(len(record["en"]) + len(record["fr"]) + 8 for record in records)
    # The first of some ten splits is read twice, and Arrow reads 64 KB to find the footer for each.
    assert wanted * 0.9 < s3.bytes_read("corpus.parquet") < wanted * 1.15 + 13 * 65536


def test_parquet_with_empty_row_groups(tmp_path):
    table = pa.table({"en": [side for side, _ in PAIRS], "fr": [side for _, side in PAIRS]})
    with pq.ParquetWriter(tmp_path / "a.parquet", table.schema) as writer:
        for rows in (0, 2, 0, 0, 1, 0):
            writer.write_table(table[:rows])
    pq.write_table(table[:0], tmp_path / "b.parquet")
    for partitions in (1, 1000):
        assert read(input=str(tmp_path), partitions=partitions) == [*PAIRS, PAIRS[0]]


def test_gold_reads_only_the_parts_that_it_needs(cli, monkeypatch, tmp_path):
    (tmp_path / "c").write_text("".join(f"<s snum={n % 50 + 7}> a b </s> ||| x y\n" for n in range(100)))
    usual, searched = Part.read, []

    def recording(part, folder, columns=None):
        if columns == ["snum", "line"]:
            searched.append(part.first_line)
        return usual(part, folder, columns)

    monkeypatch.setattr(Part, "read", recording)
    for gold, parts in (("0-0 1-1\n", 0), ("8 1 1\n22 2 2\n", 2)):
        (tmp_path / "g").write_text(gold)
        cli("align", "-i", tmp_path / "c", "--gold", tmp_path / "g", "--partitions", 10, "--schedule", "ibm1:1")
        assert len(searched) == parts


def test_under_spark_submit_the_engine_starts_before_anything_is_read(cli, monkeypatch, tmp_path):
    started = []
    monkeypatch.setenv("PYSPARK_GATEWAY_PORT", "")
    monkeypatch.setattr("sparkalign.engine.spark.session.current_master", lambda: "yarn")
    monkeypatch.setattr("sparkalign.engine.spark.session.write_to_submit_stderr", lambda text: None)
    monkeypatch.setattr(Run, "engine", lambda run: started.append(run))
    flags = "decode", "-i", SAMPLE, "--load", tmp_path / "absent"
    cli(*flags, "--engine", "inline", status=2)
    assert not started
    cli(*flags, status=2)
    assert started
