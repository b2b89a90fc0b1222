PYTHON ?= python3
CORES ?= all
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test lint test-install test-browser test-cluster test-statistics

run: $(VENV)/ready
	$(BIN)/screenmr run --cores $(CORES)

test: $(VENV)/ready
	$(BIN)/pytest --numprocesses auto --dist loadgroup

# What CI also runs on the newest Python, where NumPy is 2 and pgenlib decodes the .bed.
test-statistics: $(VENV)/ready
	$(BIN)/pytest --numprocesses auto tests/stats tests/results tests/io/genotypes

lint: $(VENV)/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint
	$(BIN)/snakemake --lint --snakefile workflow/reproduce.smk --directory .snakemake/lint

test-install: $(VENV)/ready
	$(BIN)/pytest -m install

test-browser: $(VENV)/ready
	$(BIN)/pytest -m browser

# The plugin stays out of .venv: with SLURM's client installed, it would call scontrol in every local run.
test-cluster: $(VENV)/ready
	$(BIN)/pip install --quiet --no-deps --upgrade --target .venv-slurm -r envs/requirements-slurm.txt
	PYTHONPATH="$(CURDIR)/.venv-slurm" tests/cluster/with-slurm $(BIN)/pytest -m cluster

$(VENV)/ready: pyproject.toml envs/requirements.txt envs/requirements-dev.txt
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -r envs/requirements.txt -r envs/requirements-dev.txt --editable .
	$(BIN)/python -m compileall -q src # as an install does: no job then compiles, even where Python may not cache
	touch $@
