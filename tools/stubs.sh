#!/bin/sh
# Generates the Python stubs from the protos. With --check, fails if the committed ones differ.
set -eu
cd "$(dirname "$0")/.."
PATH="$PWD/.venv/bin:$PATH"
out=$(mktemp -d)
trap 'rm -rf "$out"' EXIT

python -m grpc_tools.protoc -I protos --python_out="$out" --grpc_python_out="$out" \
    --mypy_out=quiet:"$out" --mypy_grpc_out=quiet:"$out" protos/starpir/v1/*.proto
echo '"""Stubs generated from protos/starpir/v1 by `make stubs`."""' >"$out/starpir/v1/__init__.py"

if [ "${1:-}" = --check ]; then
    diff -r -x __pycache__ "$out/starpir/v1" client/starpir/v1 ||
        { echo "The stubs are out of date: run 'make stubs'." >&2; exit 1; }
else
    rm -f client/starpir/v1/*_pb2*
    cp "$out"/starpir/v1/* client/starpir/v1/
fi
