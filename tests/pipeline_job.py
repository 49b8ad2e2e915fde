"""python -m tests.pipeline_job FOLDER: fits, saves, loads and applies a pipeline with whichever pyspark is first."""

import json
import sys

from pyspark.ml import Pipeline, PipelineModel
from pyspark.sql import SparkSession

from sparkalign.ml import WordAligner
from tests.helpers import SAMPLE

properties = {"spark.ui.enabled": False, "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1"}
spark = SparkSession.builder.master("local[1]").config(map=properties).getOrCreate()
pairs = [line.split(" ||| ") for line in SAMPLE.read_text().splitlines()]
frame = spark.createDataFrame([(left.split(), right) for left, right in pairs], "en array<string>, fr string")
aligner = WordAligner(leftCol="en", rightCol="fr", model="ibm1", options={"iterations": 2})
Pipeline(stages=[aligner]).fit(frame).save(sys.argv[1])
rows = PipelineModel.load(sys.argv[1]).transform(frame).collect()
print(json.dumps({"spark": spark.version, "rows": rows}))
spark.stop()
