PYTHON ?= python3
BIN := .venv/bin

.DEFAULT_GOAL := help
.PHONY: help reports verify test test-edits test-lab lint data lab bench coverage pins clean

help: ## List these commands
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-10s %s\n", $$1, $$2}' Makefile

reports: .venv/.run ## Build the reports in reports/plan.toml (some only: RUNS="name ..."; workers: JOBS=n)
	@$(BIN)/reu build $(RUNS) $(if $(JOBS),-j $(JOBS))

verify: .venv/.run ## Compute the result of each built report again, and say what differs
	@$(BIN)/reu verify

# The tests start many Python processes, which are much quicker with cached bytecode and with one thread each.
test: .venv/.dev ## Run the tests
	PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

test-edits: .venv/.dev ## Change each parameter and typed input of notebooks 00 to 06 in turn (some only: RUNS="03 04")
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/report/edits.py $(RUNS)

lint: .venv/.dev ## Run ruff on all code and mypy on the library
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

data: .venv/.run ## Download the public datasets (10 MB)
	@$(BIN)/reu data

# JupyterLab slows every kernel start in the environment that holds it, so it gets its own.
lab: .venv-lab/.lab ## Open the start notebook in JupyterLab
	.venv-lab/bin/jupyter lab --notebook-dir=. --LabApp.default_url=/lab/tree/notebooks/start_here.ipynb $(LAB_OPTIONS)

test-lab: .venv-lab/.lab-test ## Drive JupyterLab and the HTML reports in the system's Chromium (screenshots go to out/lab)
	.venv-lab/bin/pytest -q tests/lab/test_lab.py tests/lab/test_html.py

bench: .venv/.bench ## Measure speed and memory against the targets in docs/performance.md
	$(BIN)/python benchmarks/speed.py

coverage: .venv/.run ## Measure how often the intervals cover the truth and the verdicts are right
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/interval_coverage.py

pins: $(BIN)/uv ## Write requirements*.txt again from pyproject.toml, and check that every system has their wheels
	$(COMPILE) -o requirements.txt
	$(COMPILE) -c requirements.txt --extra dev --extra dask -o requirements-dev.txt
	$(COMPILE) -c requirements.txt --extra bench -o requirements-bench.txt
	$(COMPILE) -c requirements.txt --extra lab -o requirements-lab.txt
	$(COMPILE) -c requirements-lab.txt --extra lab --extra lab-test -o requirements-lab-test.txt
	@for system in $(SYSTEMS); do echo "wheels for $$system"; \
	  $(BIN)/uv pip compile -q --only-binary :all: --python-version 3.11 --python-platform $$system requirements*.txt > /dev/null || exit 1; \
	done

clean: ## Remove built reports and caches; keep the environments and downloads
	@if [ -x $(BIN)/reu ]; then $(BIN)/reu build --clean; fi
	rm -rf .mypy_cache .pytest_cache .ruff_cache dist
	find reu_lib tests benchmarks -name __pycache__ -prune -exec rm -rf {} +

SYSTEMS = x86_64-pc-windows-msvc x86_64-apple-darwin aarch64-apple-darwin x86_64-manylinux_2_28
COMPILE = $(BIN)/uv pip compile -q --universal --no-header --no-annotate --python-version 3.11 pyproject.toml
INSTALL = $(BIN)/uv pip install -q --compile-bytecode --python $(@D)/bin/python -r $< -e . && touch $@

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or newer is needed: try make PYTHON=python3.12")'
	@echo "Setting up .venv (first run only)"
	@$(PYTHON) -m venv .venv
	@$(BIN)/python -m pip install -q --disable-pip-version-check uv

.venv/.run: requirements.txt pyproject.toml | $(BIN)/uv
	@$(INSTALL)

.venv/.dev: requirements-dev.txt .venv/.run
	@$(INSTALL)

.venv/.bench: requirements-bench.txt .venv/.run
	@$(INSTALL)

.venv-lab/.lab: requirements-lab.txt pyproject.toml | $(BIN)/uv
	@$(BIN)/uv venv -q --allow-existing --python $(BIN)/python .venv-lab
	@$(INSTALL)

.venv-lab/.lab-test: requirements-lab-test.txt .venv-lab/.lab
	@$(INSTALL)
