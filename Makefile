PYTHON ?= python3
BIN := .venv/bin
ARCH = $(shell dpkg --print-architecture)

.PHONY: run demo test lint bench deb

run: .venv/.run
	$(BIN)/pqmon run

demo: .venv/.web
	$(BIN)/python -m pqmon.web.demo

test: .venv/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m benchmarks

deb:
	debian/build $(ARCH)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: PACKAGES = -e .
.venv/.web: PACKAGES = -e '.[web]'
.venv/.dev: PACKAGES = -e '.[web,report,mqtt,dev]'
.venv/.bench: PACKAGES = -e . pqopen-lib threadpoolctl
.venv/.run .venv/.web .venv/.dev .venv/.bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PACKAGES)
	@echo "Compiling the numerical kernels, once"
	@$(BIN)/python -c "import pqmon, pqmon.analysis; pqmon.analysis.warm_up(pqmon.Config())"
	@touch $@
