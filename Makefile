# Every target installs what it needs into a virtual environment of its own making.
# Choose the interpreter with PYTHON=python3.13, and the environment's folder with VENV.

PYTHON ?= $(shell for p in python3 python python3.13 python3.12 python3.11; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile -q -rs

# Packages are installed without bytecode, so let Python keep that of the modules it does import.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test examples lint docs verify bench

demo: $(VENV)/.base
	$(BIN)/mbt-bayes report seasonal --seed 1 --out out/demo
	@echo "Open out/demo/report.html in a browser."

test: $(VENV)/.extra-test
	$(PYTEST)

examples: $(VENV)/.extra-test $(VENV)/.extra-notebooks
	$(PYTEST) -m examples

lint: $(VENV)/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.extra-docs
	$(BIN)/mkdocs build
	@echo "The manual starts at build/manual/index.html"

verify: $(VENV)/.extra-verify
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m verification $(PARTS)

bench: $(VENV)/.extra-bench
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks $(PARTS)

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "Python 3.11 or later is needed; name it with PYTHON=."; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable .
	@touch $@

$(VENV)/.extra-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable ".[$*]"
	@touch $@ $(VENV)/.base
