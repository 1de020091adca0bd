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

# The generators refuse any runtime older than themselves. What they write needs far less, and
# tests/installs runs it on the lower bounds of client/pyproject.toml, which pip enforces.
oldest=$(sed -n 's/.*"grpcio>=\([0-9.]*\)".*/\1/p' client/pyproject.toml)
sed -i.bak -e "s/^GRPC_GENERATED_VERSION = .*/GRPC_GENERATED_VERSION = '$oldest'/" \
    -e '/ import runtime_version as /d' -e '/^_runtime_version.Validate/,/^)/d' \
    "$out"/starpir/v1/*.py
rm "$out"/starpir/v1/*.bak

if [ "${1:-}" = --check ]; then
    diff -r -x __pycache__ "$out/starpir/v1" client/starpir/v1 ||
        { echo "The stubs are out of date: run 'make stubs'." >&2; exit 1; }
else
    rm -f client/starpir/v1/*_pb2*
    cp "$out"/starpir/v1/* client/starpir/v1/
fi
