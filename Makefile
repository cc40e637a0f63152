PYTHON ?= python3
BIN := .venv/bin
KERNEL_SOURCES := $(wildcard flight_app/kernels/*.[ch]) flight_app/kernels/CMakeLists.txt

.PHONY: setup demo test lint

setup: .venv/installed

.venv/installed: pyproject.toml $(KERNEL_SOURCES)
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
