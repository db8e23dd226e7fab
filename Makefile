# Each target does its own set-up in .venv. Pass flags on as: make run ARGS="--prices my.csv"
PYTHON ?= python3
BIN := .venv/bin
PINNED := --quiet --constraint constraints.txt
INSTALL := $(BIN)/python -m pip install $(PINNED) --no-compile --editable
# TORCH=cpu installs torch without CUDA, into the venv that is named. uv knows where that build is.
GET_TORCH = $(if $(TORCH),$(BIN)/python -m pip install --quiet uv \
	&& $(BIN)/uv pip install $(PINNED) --python $(1) --torch-backend $(TORCH) torch)
# An Intel Mac has no torch that is recent enough, so its benchmark trains no agent.
RUN_EXTRAS := $(if $(findstring Darwin x86_64,$(shell uname -sm)),,[rl])
# Only what is imported gets compiled, and only once for the many processes that tests start.
unexport PYTHONDONTWRITEBYTECODE
PYTEST := pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal
MARKS := not slow

LOWEST := .venv-lowest
CLIENTS := .venv-clients

.PHONY: run speed docs cards test lint pytest test-slow test-lowest test-clients

run: .venv/.run
	@$(BIN)/battery-env benchmark --report report.html $(ARGS)

speed: .venv/.speed
	@$(BIN)/python -m benchmarks.speed $(ARGS)

test: lint pytest

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

pytest: .venv/.test
	OMP_NUM_THREADS=1 $(BIN)/$(PYTEST) -m "$(MARKS)" $(ARGS)

test-slow:
	@$(MAKE) pytest MARKS=slow

# Runs the lessons for their pictures, which takes a few minutes.
docs: .venv/.test
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "To read it, with search: $(BIN)/python -m http.server --bind 127.0.0.1 --directory site"

# With ARGS="FOLDER ...", the rows in those folders of `suite` first go on the leaderboard.
cards: .venv/.test
	$(BIN)/python docs/tools/cards.py $(ARGS)

# Only what needs no extra: tests/conftest.py skips the rest.
# Old libraries call what their own, newer dependencies deprecate. `make test` allows no warning.
test-lowest: $(LOWEST)/.installed
	OMP_NUM_THREADS=1 $(LOWEST)/bin/$(PYTEST) -W ignore::DeprecationWarning $(ARGS)

# The heavy examples of docs/clients.md. Here, a library that is missing fails and does not skip.
test-clients: $(CLIENTS)/.installed
	OMP_NUM_THREADS=1 REQUIRE_CLIENTS=1 $(CLIENTS)/bin/pytest tests/clients $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"battery-env needs Python 3.11 or newer. Name one, as: make PYTHON=python3.12 run")'
	@$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv. The first time, this takes a few minutes."
	@$(call GET_TORCH,.venv)
	@$(INSTALL) ".$(RUN_EXTRAS)" > .venv/install.log 2>&1 || { cat .venv/install.log; exit 1; }
	@touch $@

# gymnax is only a rival to race, and its pins would hold Gymnasium back.
.venv/.speed: pyproject.toml constraints.txt | $(BIN)/python
	$(call GET_TORCH,.venv)
	$(INSTALL) ".[rl,jax]" flax seaborn
	$(BIN)/python -m pip install --quiet --no-deps gymnax==1.1.0
	@touch $@

.venv/.test: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv. The first time, this takes a few minutes."
	$(call GET_TORCH,.venv)
	$(INSTALL) ".[rl,jax,cluster,dev,docs]"
	@touch $@ .venv/.run

# Each dependency is pinned at its floor in pyproject.toml. What they depend on is the newest.
$(LOWEST)/.installed: pyproject.toml Makefile | $(BIN)/python
	$(BIN)/python -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -c 'import tomllib; \
		project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
		print("\n".join(project["dependencies"]).replace(">=", "=="))' > $(LOWEST)/floors.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/floors.txt --editable . \
		hypothesis openpyxl pytest pytest-timeout pytest-xdist
	@touch $@

$(CLIENTS)/.installed: pyproject.toml constraints.txt tests/clients/requirements.txt | $(BIN)/python
	$(BIN)/python -m venv $(CLIENTS)
	$(call GET_TORCH,$(CLIENTS))
	$(CLIENTS)/bin/python -m pip install $(PINNED) --editable ".[rl]" \
		--requirement tests/clients/requirements.txt hypothesis openpyxl pytest pytest-timeout
	@touch $@
