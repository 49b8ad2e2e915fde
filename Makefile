PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
SAMPLE := sparkalign/sample
DEMO ?= build/demo
# spark-submit looks for Spark with the Python that PYSPARK_PYTHON names, so the venv need not be activated.
SUBMIT := SPARK_LOCAL_IP=127.0.0.1 PYSPARK_PYTHON=$(BIN)/python $(BIN)/spark-submit --properties-file conf/spark-laptop.conf \
	--driver-java-options "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Dlog4j2.configurationFile=conf/quiet-log4j2.properties"

.PHONY: demo kernels test test-quick test-images lint java

PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile $(PYTEST_FLAGS)
PIP_PINNED := $(BIN)/pip install --quiet --constraint constraints.txt

# pipefail, so that a job's failure is not hidden by the filter of the JVM's greetings.
demo: SHELL := bash -o pipefail
demo: java $(VENV)/.installed
	@echo 'spark-submit jobs/train.py -i $(SAMPLE)/sample.txt -o $(DEMO)/model --model i2cr4 --iterations 5'
	@$(SUBMIT) jobs/train.py -i $(SAMPLE)/sample.txt -o $(DEMO)/model --model i2cr4 --iterations 5 --overwrite \
		--gold $(SAMPLE)/sample.gold 2>&1 | sed -u -E '/^(WARNING: Using incubator|Picked up _?JAVA)/d'
	@$(BIN)/sparkalign show -i $(SAMPLE)/sample.txt --load $(DEMO)/model --gold $(SAMPLE)/sample.gold --lines 1-2

# What a wheel's build does, for the checkout. It compiles only what has changed.
kernels: $(VENV)/.installed
	$(BIN)/python -m sparkalign.engine.precompile

test: java $(VENV)/.installed-peers $(VENV)/.installed-encoder $(VENV)/spark-3.5/.installed kernels
	$(PYTEST) -m 'not images'

test-quick: $(VENV)/.installed-dev
	$(PYTEST) -m 'not slow and not images'

test-images: java $(VENV)/.installed-dev
	$(BIN)/pytest -m images $(PYTEST_FLAGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

java:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("error: sparkalign needs Python 3.11 or later.")'
	@$(PYTHON) -B -m sparkalign.engine.java

# The pip that Debian 12 puts in a venv never finishes resolving the peers.
$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --upgrade pip

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP_PINNED) --editable '.[dev]'
	touch $@ $(VENV)/.installed

# eflomal is compiled as it is installed. If that fails, the tests that compare with it are skipped.
$(VENV)/.installed-peers: $(VENV)/.installed-dev
	@if command -v $(CC) >/dev/null && $(PIP_PINNED) --editable '.[peers]'; then touch $@; \
	else echo 'warning: eflomal could not be built, so the comparisons with it will be skipped.' >&2; fi

$(VENV)/.installed-encoder: $(VENV)/.installed-dev
	$(PIP_PINNED) --editable '.[encoder]'
	touch $@

# The oldest Spark that is supported, beside the venv's own, for tests/end_to_end/test_spark_versions.py.
$(VENV)/spark-3.5/.installed: | $(BIN)/python
	$(BIN)/pip install --quiet --no-warn-conflicts --upgrade --target $(@D) 'pyspark==3.5.*'
	touch $@
