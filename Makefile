# `make demo` and `make test` need Rust, Python 3.10 or later, and Node 20 or later, and set up the rest.

PYTHON ?= python3
VENV := $(CURDIR)/.venv
NPM_BIN := $(CURDIR)/node_modules/.bin
NODE_EXAMPLES := examples/frameworks/node
NODE_TESTS := $(wildcard tests/*/*.test.mjs tests/*/node/*.test.mjs)
export PATH := $(VENV)/bin:$(NPM_BIN):$(PATH)
export VIRTUAL_ENV := $(VENV)

.PHONY: demo test check format bench fuzz build build-python build-node packages frameworks clean
.NOTPARALLEL:

## Records an agent in each language, and has each print the other's run. LIVE=1 calls OpenAI.
demo: build
	@$(VENV)/bin/python examples/demo.py $(if $(LIVE),--live)

test: check packages frameworks tests/runners/node_modules/.installed
	cargo test --locked --release -p wakeline-core -p wakeline-node --test engine
	node --test --test-concurrency=2 $(NODE_TESTS)
	$(VENV)/bin/pytest --numprocesses auto --maxprocesses 4

check: build viewer/node_modules/.installed
	cargo fmt --check
	rustfmt --check --edition 2024 fuzz/main.rs
	cargo clippy --locked --release --all-targets -- -D warnings
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/ruff check
	$(VENV)/bin/mypy
	$(NPM_BIN)/prettier --check --log-level warn .
	$(NPM_BIN)/eslint --max-warnings 0
	$(NPM_BIN)/tsc -p bindings-node --noEmit
	$(NPM_BIN)/tsc -p viewer --noEmit
	node viewer/build.mjs --check

format: $(VENV)/.installed node_modules/.installed
	cargo fmt
	$(VENV)/bin/ruff check --fix-only --quiet
	$(VENV)/bin/ruff format --quiet
	$(NPM_BIN)/prettier --write --log-level warn .

## ONLY="cpu disk" runs those that it names.
bench: build viewer/node_modules/.installed
	$(VENV)/bin/python benches/report.py $(ONLY)

## SECONDS=60 ONLY="imports blocks" fuzzes those targets for that long each.
fuzz: $(VENV)/.installed
	$(VENV)/bin/python fuzz/run.py $(or $(SECONDS),180) $(ONLY)

build: build-python build-node

build-python: $(VENV)/.installed
	$(VENV)/bin/maturin develop --release --quiet

build-node: node_modules/.installed
	node bindings-node/build.mjs

## The wheel and the npm tarball, in build/packages.
packages: build
	rm -rf build/packages
	$(VENV)/bin/maturin build --release --quiet --out build/packages
	npm pack --silent --pack-destination build/packages

## What the framework examples need. Python's frameworks do not fit in one environment.
frameworks: .venv-agents/.installed .venv-crewai/.installed $(NODE_EXAMPLES)/node_modules/.installed

clean:
	rm -rf target build .venv .venv-* node_modules $(NODE_EXAMPLES)/node_modules
	rm -rf viewer/node_modules tests/runners/node_modules bindings-node/dist bindings-python/wakeline/*.so

$(VENV)/.installed: requirements-dev.txt
	test -x $(VENV)/bin/python || $(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet $$(grep ^uv== requirements-dev.txt)
	$(VENV)/bin/uv pip install --quiet --python $(VENV)/bin/python --requirement requirements-dev.txt
	touch $@

node_modules/.installed: package-lock.json
	npm ci --ignore-scripts --silent
	touch $@

%/node_modules/.installed: %/package-lock.json
	npm ci --ignore-scripts --silent --prefix $*
	touch $@

.venv-%/.installed: examples/frameworks/python/requirements-%.txt | $(VENV)/.installed
	$(VENV)/bin/uv venv --quiet --clear --python $(VENV)/bin/python $(@D)
	$(VENV)/bin/uv pip install --quiet --python $(@D)/bin/python --requirement $<
	touch $@
