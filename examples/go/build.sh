#!/bin/sh
# Generates the stubs, checks the example and builds OUT/example from Debian's Go packages.
# Usage: build.sh [OUT]. OUT defaults to build/ beside this script.
set -eu
here=$(CDPATH='' cd -- "$(dirname "$0")" && pwd)
out=${1:-$here/build}
mkdir -p "$out/src/example"
out=$(CDPATH='' cd -- "$out" && pwd)
export GO111MODULE=off GOPATH="$out:/usr/share/gocode"

proto=starpir/v1/gateway.proto
package="M$proto=example/starpirv1"
protoc -I "$here/../../protos" --go_out="$out/src" --go_opt="$package" \
    --go-grpc_out="$out/src" --go-grpc_opt="$package" "$proto"
cp "$here/main.go" "$out/src/example/"

unformatted=$(gofmt -l "$here/main.go")
[ -z "$unformatted" ] || { echo "Run gofmt -w $unformatted" >&2; exit 1; }
go vet example
go build -o "$out/example" example
