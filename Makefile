PYTHON ?= python3
BIN := .venv/bin
# Without cached bytecode, each process that the tests start would take four times as long.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all lint papers benchmarks

demo: .venv/installed
	mkdir -p output
	$(BIN)/cohorts run perch --preset dwarfs_giants --years 27 --samples-per-year 45 \
		-o output/dwarfs_giants.nc --plot output/dwarfs_giants.png

test: .venv/installed
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

test-all: .venv/installed
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The published figures and the validation table, in output/papers. FLAGS=--full takes hours.
papers: .venv/installed
	$(BIN)/python analysis/papers/validation.py $(FLAGS)

# One at a time, on a quiet machine. They need a C compiler.
benchmarks: .venv/installed
	for script in analysis/benchmarks/*_*.py; do $(BIN)/python $$script || exit 1; done

# uv, because pip takes ten times as long.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --python .venv --constraint constraints.txt --editable ".[dev]"
	touch $@
