PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check

# Without its bytecode, each of the hundreds of processes that the tests start compiles all of alarmd.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run quick test faults check bench pictures lock

run: .venv/run.done
	$(BIN)/alarmd demo

# The rules, the codecs, and a panic's whole path on SQLite. None of them needs a peer.
QUICK := tests/rules tests/desk tests/web/test_api.py tests/incidents tests/bus/test_outage.py tests/site/test_settings.py \
	tests/panic/test_dc09_codec.py tests/panic/test_panel_codes.py tests/generator/test_judging.py tests/test_docs.py

quick: .venv/dev.done
	$(BIN)/ruff check --quiet .
	$(BIN)/pytest --quiet -n 2 -k "not postgres and not two_nodes" $(QUICK) $(ARGS)

test: .venv/dev.done
	@sh tests/install-peers.sh
	$(BIN)/pytest -n 4 --dist loadfile --no-loadscope-reorder -m "not long" $(ARGS)

faults: .venv/dev.done
	@sh tests/install-peers.sh
	$(if $(ARGS),,$(BIN)/pytest -n 3 -m long)
	$(BIN)/python -m tests.faults $(ARGS)

check: .venv/dev.done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/biome check --error-on-warnings --no-errors-on-unmatched

bench: .venv/dev.done
	@sh tests/install-peers.sh prometheus-alertmanager
	$(BIN)/python -m benchmarks $(ARGS)

pictures: .venv/dev.done
	$(BIN)/python -m docs.pictures $(ARGS)

# Needs uv. These files record versions and hashes, and no registry's address.
COMPILE := uv pip compile --quiet --universal --python-version 3.11 --generate-hashes --no-header pyproject.toml
lock:
	$(COMPILE) --extra build -o requirements.txt
	$(COMPILE) --extra dev -c requirements.txt -o requirements-dev.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "alarmd needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/run.done: requirements.txt pyproject.toml | $(BIN)/python
	@echo "Installing alarmd into .venv"
	$(PIP) install --require-hashes -r requirements.txt
	$(PIP) install --no-deps --no-build-isolation --editable .
	@touch $@

.venv/dev.done: requirements-dev.txt .venv/run.done
	$(PIP) install --require-hashes -r requirements-dev.txt
	@touch $@
