PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test lint kernels

demo: $(READY)
	$(BIN)/gcstore demo
	@echo "First put gcstore on your path: . $(BIN)/activate"

test: kernels
	$(BIN)/pytest -n auto --dist worksteal --durations 10

# Compile the main job's kernels once, rather than in every test process.
kernels: $(READY)
	$(BIN)/python -m tests.warm

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
