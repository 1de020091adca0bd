PYTHON ?= python3
BIN := .venv/bin
INPUTS := pyproject.toml setup.py client/setup.py constraints.txt $(wildcard client/starpir/field/native/*)
# Tests and benchmarks start hundreds of processes, and each would compile the sources anew.
unexport PYTHONDONTWRITEBYTECODE
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo test lint interop installs systems image chaos bench stubs api-image constraints clean

demo: .venv/installed
	$(BIN)/starpir demo

# Many tests wait for servers, so three workers are quicker than two even on two cores.
test: .venv/tools
	$(BIN)/pytest -n 3 --dist loadfile --ignore tests/interop --ignore tests/installs --ignore tests/systems

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy tools
	$(BIN)/lint-imports
	tools/stubs.sh --check
	$(BIN)/python tools/make_vectors.py --check
	$(BIN)/buf lint protos
	$(BIN)/buf breaking protos --against protos/api.binpb

interop: .venv/tools
	cd client/typescript && npm ci --no-audit --no-fund && npm run lint && npm test
	$(BIN)/pytest -n 2 --dist loadfile tests/interop

installs: .venv/tools
	$(BIN)/pytest -n 2 --dist loadfile tests/installs

systems: .venv/tools
	$(BIN)/pytest -n 2 --dist loadfile tests/systems

# BASE=debian builds the base images from Debian's packages, where no registry is in reach.
IMAGE ?= starpir:local
image:
	tools/image.sh "$(IMAGE)" $(BASE)

CHAOS_SECONDS ?= 300
chaos: .venv/installed
	$(BIN)/python tools/chaos.py $(CHAOS_SECONDS)

bench: .venv/installed
	$(BIN)/starpir bench

stubs: .venv/tools
	tools/stubs.sh

# The image is what `buf breaking` holds the protos to. Renew it at a release, once lint passes.
api-image: .venv/tools
	$(BIN)/buf build protos --exclude-source-info -o protos/api.binpb

constraints: .venv/tools
	$(BIN)/pip freeze --exclude-editable > constraints.txt

clean:
	rm -rf .venv build dist *.egg-info client/build client/dist client/*.egg-info
	rm -rf client/starpir/field/*.so client/typescript/node_modules

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: $(INPUTS) | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

.venv/tools: $(INPUTS) | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@ .venv/installed
