PYTHON ?= python3
TRANSPORT ?= udp
BIN := .venv/bin
PROTOS := $(wildcard proto/routerd/wire/v1/*.proto)
# The oldest protoc that we support, since code from a newer one fails on an older runtime.
PROTOC := .venv-protoc/bin/python -m grpc_tools.protoc -Iproto

.PHONY: demo test lint proto proto-check benchmarks

demo: .venv/has-routerd
	$(BIN)/routerctl demo --transport $(TRANSPORT)

test: .venv/has-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/has-routerd
	$(BIN)/python -m benchmarks $(ARGS)

proto: .venv-protoc/has-protoc
	$(PROTOC) --python_out=. --pyi_out=. $(PROTOS)

proto-check: .venv-protoc/has-protoc
	fresh=$$(mktemp -d) && trap 'rm -r "$$fresh"' EXIT && \
	$(PROTOC) --python_out="$$fresh" --pyi_out="$$fresh" $(PROTOS) && \
	diff -r -x __init__.py -x __pycache__ "$$fresh/routerd/wire" routerd/wire

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("routerd needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-routerd: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/has-test .venv/has-lint: .venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@

# Kept apart, since it would hold the protobuf runtime back. Wheels exist up to Python 3.12.
.venv-protoc/has-protoc:
	$(PYTHON) -m venv .venv-protoc
	.venv-protoc/bin/pip install --quiet --disable-pip-version-check --no-deps grpcio-tools==1.62.3
	@touch $@
