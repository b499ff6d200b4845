PYTHON ?= python3
BIN := .venv/bin
ALL := '.[web,report,mqtt,alert,dev]'
PYTEST := pytest -q -n auto --maxprocesses 4 --dist loadfile
ARCH = $(shell dpkg --print-architecture)
DEB = dist/pqmon_$(shell cut -s -d'"' -f2 pqmon/version.py)_$(ARCH).deb
VM_TOOLS := debhelper python3-pip python3-venv python3-pytest mmdebstrap e2fsprogs qemu-system-x86 qemu-utils qemu-user

.PHONY: run demo test test-lowest lint bench deb vm-tools vm-test

run: .venv/.run
	$(BIN)/pqmon run

demo: .venv/.web
	$(BIN)/python -m pqmon.web.demo

test: .venv/.dev
	$(BIN)/$(PYTEST)

# In an environment of its own, with each lower bound of pyproject.toml as the exact version.
test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	grep -oE '"[a-z0-9-]+>=[0-9.]+"' pyproject.toml | grep -v setuptools | tr -d '"' | tr '>' = > build/lowest/pins.txt
	build/lowest/bin/pip install --quiet -c build/lowest/pins.txt -e $(ALL)
	NUMBA_CACHE_DIR=$(CURDIR)/build/lowest/numba build/lowest/bin/$(PYTEST)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m benchmarks

deb:
	debian/build $(ARCH)

# As root. ONLY chooses scenarios by a part of their names.
vm-test: vm-tools
	[ -e $(DEB) ] && [ -z "$$(find pqmon pyproject.toml debian systemd -name __pycache__ -prune -o -newer $(DEB) -print)" ] || debian/build $(ARCH)
	vm/run $(DEB) -k '$(ONLY)'

vm-tools:
	@dpkg -s $(VM_TOOLS) >/dev/null 2>&1 || { apt-get update && apt-get install -y --no-install-recommends $(VM_TOOLS); }

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: PACKAGES = -e .
.venv/.web: PACKAGES = -e '.[web]'
.venv/.dev: PACKAGES = -e $(ALL)
.venv/.bench: PACKAGES = -e . pqopen-lib threadpoolctl
.venv/.run .venv/.web .venv/.dev .venv/.bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PACKAGES)
	@echo "Compiling the numerical kernels, once"
	@$(BIN)/python -c "import pqmon, pqmon.analysis; pqmon.analysis.warm_up(pqmon.Config())"
	@touch $@
