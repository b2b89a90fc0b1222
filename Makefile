PYTHON ?= python3
CORES ?= all
BIN := .venv/bin

.PHONY: run test lint test-install test-browser test-cluster

run: .venv/ready
	$(BIN)/snakemake --cores $(CORES) --quiet rules host

test: .venv/ready
	$(BIN)/pytest --numprocesses auto --dist loadgroup

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint
	$(BIN)/snakemake --lint --snakefile workflow/reproduce.smk --directory .snakemake/lint

test-install: .venv/ready
	$(BIN)/pytest -m install

test-browser: .venv/ready
	$(BIN)/pytest -m browser

# The plugin stays out of .venv: with SLURM's client installed, it would call scontrol in every local run.
test-cluster: .venv/ready
	$(BIN)/pip install --quiet --no-deps --upgrade --target .venv-slurm -r envs/requirements-slurm.txt
	PYTHONPATH="$(CURDIR)/.venv-slurm" tests/cluster/with-slurm $(BIN)/pytest -m cluster

.venv/ready: pyproject.toml envs/requirements.txt envs/requirements-dev.txt
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info[:2] <= (3, 12) else "Python 3.11 or 3.12 is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -r envs/requirements.txt -r envs/requirements-dev.txt --editable .
	touch $@
