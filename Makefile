PYTHON ?= python3
BIN := .venv/bin
COMPILE := $(BIN)/uv pip compile --quiet pyproject.toml --universal --generate-hashes --python-version 3.11 --no-header

.PHONY: demo install test lint format messages bench soak lock

demo: .venv/runtime
	exec $(BIN)/custodian demo $(ARGS)

install: .venv/runtime

# Three for two cores, since the tests of outages mostly wait.
test: .venv/development
	exec $(BIN)/pytest --numprocesses=3 --dist=worksteal $(ARGS)

lint: .venv/development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/djlint custodian/templates --check
	@# djLint wraps what it can, and says nothing of the rest.
	@! LC_ALL=C.UTF-8 grep -rnE '.{121}' --exclude='*.svg' custodian/templates custodian/static \
		|| { echo 'These lines are over 120 characters.'; exit 1; }
	$(BIN)/mypy
	$(BIN)/lint-imports
	CUSTODIAN_HOME=.venv/lint-home $(BIN)/custodian makemigrations --check --dry-run

format: .venv/development
	$(BIN)/ruff format .
	$(BIN)/djlint custodian/templates --reformat --quiet --warn

# After a change to what customers read, or to a translation.
messages: .venv/development
	CUSTODIAN_HOME=.venv/lint-home DJANGO_SETTINGS_MODULE=custodian.settings $(BIN)/python -m tests.support.catalogues

bench: .venv/development
	exec $(BIN)/python -m benchmarks $(ARGS)

soak: .venv/runtime
	exec $(BIN)/python -m benchmarks.soak $(ARGS)

# After a change to the dependencies in pyproject.toml. Pins that still fit are kept.
lock: $(BIN)/uv
	$(COMPILE) -o requirements.txt
	$(COMPILE) --extra dev -c requirements.txt -o requirements-dev.txt
	for wanted in tests/openadr/outsiders/*.in; do \
		$(BIN)/uv pip compile --quiet $$wanted --universal --generate-hashes --python-version 3.12 --no-header \
			--no-annotate -o $${wanted%.in}.txt || exit; \
	done

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv==0.13.15

.venv/runtime: requirements.txt pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --require-hashes -r requirements.txt
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps --editable .
	@touch $@

.venv/development: requirements-dev.txt .venv/runtime
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --require-hashes -r requirements-dev.txt
	@touch $@
