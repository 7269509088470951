# Every target sets up what it needs in .venv; no ROS installation is required.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test lint clean

setup: .venv/ready

# The README's first commands need the package, ROS, Numba and the readers of logs, and no more.
.venv/demo-ready: setup.py
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --upgrade pip
	$(BIN)/python -m pip install --quiet --editable ".[ros,fast,logs]"
	touch $@

.venv/ready: .venv/demo-ready
	$(BIN)/python -m pip install --quiet --editable ".[ros,fast,dev]"
	$(BIN)/robust-filter compile
	touch $@

demo: .venv/demo-ready
	$(BIN)/robust-filter demo

test: setup
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Frees the space of compiled kernels; Numba keeps those of older sources too.
clean:
	find robust_filter_ros -name __pycache__ -prune -exec rm -r {} +
