PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
SAMPLE := sparkalign/sample
DEMO ?= build/demo
# spark-submit looks for Spark with the Python that PYSPARK_PYTHON names, so the venv need not be activated.
SUBMIT := SPARK_LOCAL_IP=127.0.0.1 PYSPARK_PYTHON=$(BIN)/python $(BIN)/spark-submit --properties-file conf/spark-laptop.conf

.PHONY: demo test lint java

demo: java $(VENV)/.installed
	$(SUBMIT) jobs/prepare.py -i $(SAMPLE)/sample.txt -o $(DEMO)/corpus --overwrite
	$(SUBMIT) jobs/train.py -i $(DEMO)/corpus -o $(DEMO)/model --overwrite --model i2cr4 --gold $(SAMPLE)/sample.gold
	$(SUBMIT) jobs/decode.py -i $(DEMO)/corpus --load $(DEMO)/model -o $(DEMO)/links.txt
	@$(BIN)/sparkalign show -i $(DEMO)/corpus --links $(DEMO)/links.txt --lines 1-3
	$(SUBMIT) jobs/evaluate.py --links $(DEMO)/links.txt --gold $(SAMPLE)/sample.gold

test: java $(VENV)/.installed-dev $(VENV)/spark-3.5/.installed
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

java:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("error: sparkalign needs Python 3.11 or later.")'
	@$(PYTHON) -B -m sparkalign.engine.java

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed

# The oldest Spark that is supported, beside the venv's own, for tests/test_spark_versions.py.
$(VENV)/spark-3.5/.installed: | $(BIN)/python
	$(BIN)/pip install --quiet --no-warn-conflicts --upgrade --target $(@D) 'pyspark==3.5.*'
	touch $@
