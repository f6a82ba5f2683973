PYTHON ?= python3
ROUNDS ?= 1
BIN := .venv/bin
TREE := build/tree

.PHONY: install demo test lint chaos bench clean

install: .venv/.full

demo: .venv/.base
	@$(BIN)/stream-poc demo

test: .venv/.full
	$(BIN)/pytest -n 3 --dist loadfile --ignore tests/chaos $(PYTEST_FLAGS)

# mypy and import-linter must see the installed shape, so they run in a tree of links.
lint: .venv/.full
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@mkdir -p $(TREE)/stream_poc && find $(TREE) -type l -delete
	@ln -s $(CURDIR)/stream_poc/* $(addprefix $(CURDIR)/,state topologies ops) $(TREE)/stream_poc/
	cd $(TREE) && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p stream_poc
	cd $(TREE) && ../../$(BIN)/lint-imports --config ../../pyproject.toml --no-cache

chaos: .venv/.full
	CHAOS_ROUNDS=$(ROUNDS) $(BIN)/pytest tests/chaos -v $(PYTEST_FLAGS)

bench: .venv/.full build/peers/.done
	$(BIN)/python -m benchmarks $(BENCH)

clean:
	rm -rf .venv build *.egg-info

.venv/.base: pyproject.toml setup.py
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.full: .venv/.base
	$(BIN)/pip install --quiet --editable '.[dev,avro,spark]'
	@touch $@

# Quix Streams pins other versions of our dependencies, so it gets its own environment.
build/peers/.done:
	$(PYTHON) -m venv build/peers
	build/peers/bin/pip install --quiet quixstreams==3.28.1
	@touch $@
