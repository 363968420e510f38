PYTHON ?= python3
BIN := .venv/bin

unexport PYTHONDONTWRITEBYTECODE  # the tests start many processes, and each would compile the libraries again

.PHONY: demo quick test test-versions lint docs bench

demo: .venv/with-stageflow  ## Compute the synthetic catchment, compare its methods, and write the report
	$(BIN)/stageflow run pipelines/demo.toml
	$(BIN)/stageflow compare pipelines/demo.toml > /dev/null
	@$(BIN)/stageflow report pipelines/demo.toml

quick: .venv/with-test  ## The tests that are not marked `slow`
	$(BIN)/pytest -n 2 --dist loadfile -q -m "not slow"

test: .venv/with-test
	$(BIN)/pytest -n 3 --dist loadfile -q

test-versions:  ## The tests on the lowest allowed dependencies, then on the newest Python with the latest
	.ci/versions floors
	.ci/versions newest

lint: .venv/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/with-test  ## Build the manual as a site, in build/site
	$(BIN)/mkdocs build --strict

bench: .venv/with-bench  ## Half an hour, on an idle machine with a few gigabytes of free disk
	$(BIN)/pytest benchmarks -q --benchmark-quiet

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/with-stageflow: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/with-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[test]"
	@touch $@ .venv/with-stageflow

.venv/with-bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test,bench]"
	@touch $@ .venv/with-test .venv/with-stageflow
