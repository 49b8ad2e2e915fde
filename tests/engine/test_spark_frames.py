"""Training on a DataFrame, whose rows the executors write to the work folder."""

import pyarrow.parquet as pq
import pytest

import sparkalign
from sparkalign.corpus.dataframes import write_pairs
from sparkalign.ml import WordAligner, WordAlignerModel
from sparkalign.storage.locations import Location
from tests.helpers import SAMPLE, contents

PAIRS = [tuple(line.split(" ||| ")) for line in SAMPLE.read_text().splitlines()]


@pytest.fixture(scope="module")
def frame(s3_server, spark):
    """The sample, sorted into three partitions. The server comes first, so that the workers inherit its keys."""
    rows = [(number, left.split(), right) for number, (left, right) in enumerate(PAIRS)]
    unordered = spark.createDataFrame(rows[::-1], "id int, left array<string>, right string")
    return unordered.repartitionByRange(3, "id").sortWithinPartitions("id")


@pytest.mark.parametrize("has_pandas", [True, False])
def test_fit_needs_no_connector_for_s3_and_keeps_the_order(has_pandas, frame, s3, monkeypatch, tmp_path):
    def without_pandas():
        raise ImportError

    if not has_pandas:
        monkeypatch.setattr("pyspark.sql.pandas.functions.require_minimum_pandas_version", without_pandas)
    options = {"iterations": 1, "work_dir": (s3.root / "work").uri}
    WordAligner(model="ibm1", options=options).fit(frame).aligner.save(tmp_path / "fitted")
    sparkalign.train(PAIRS, "ibm1", iterations=1, engine="inline").save(tmp_path / "inline")
    assert contents(tmp_path / "fitted") == contents(tmp_path / "inline")  # the manifest's fingerprint covers the order
    assert s3.count(r"^POST .*/pairs/.*\?uploads") == 3 and not s3.root.sizes_below()


def test_a_saved_stage_keeps_its_encoder(frame, minilm, tmp_path):
    WordAligner(encoder=minilm, options={"engine": "inline"}).fit(frame).save(str(tmp_path / "stage"))
    stage = WordAlignerModel.load(str(tmp_path / "stage"))
    links = [list(map(tuple, row.links)) for row in stage.transform(frame.coalesce(1)).collect()]
    assert links == list(stage.aligner.align_many(PAIRS, encoder=minilm)) != list(stage.aligner.align_many(PAIRS))


def test_only_the_files_of_one_try_are_read(frame, s3):
    (s3.root / "of-a-speculative-try.parquet").write(b"PAR1")
    s3.fail("^PUT .*parquet.*partNumber", times=4)  # outlasts the tries within a task
    files = write_pairs(frame.coalesce(1), ("left", "right"), s3.root)
    assert [pq.read_table(file.open())["right"].to_pylist() for file in files] == [[right for _, right in PAIRS]]
    assert s3.count(r"^POST .*parquet\?uploads") == 6


@pytest.mark.parametrize(
    ("fault", "remedy"), [((403, "AccessDenied"), "Check the permissions"), ((409, "OperationAborted"), "may pass")]
)
def test_a_storage_error_on_an_executor_is_plain(fault, remedy, frame, s3):
    s3.fail("^POST .*parquet", *fault)
    with pytest.raises(sparkalign.SparkalignError, match=rf"^cannot write in s3://.*{remedy}.*\.$"):
        write_pairs(frame.coalesce(1), ("left", "right"), s3.root)


def test_a_work_folder_that_the_driver_does_not_share(frame, monkeypatch, tmp_path):
    monkeypatch.setattr(Location, "write", lambda self, data: None)  # as if the driver's files went to another disk
    with pytest.raises(sparkalign.SparkalignError, match=r"does not see the driver's .* Set work_dir"):
        sparkalign.train(frame, columns=("left", "right"), work_dir=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_frame_without_rows(frame):
    with pytest.raises(sparkalign.SparkalignError, match="the corpus is empty"):
        WordAligner().fit(frame.where("id < 0"))
