version: v2
clean: true
inputs:
  - directory: ../../protos
    paths:
      - ../../protos/starpir/v1/beacon.proto
      - ../../protos/starpir/v1/manifest.proto
      - ../../protos/starpir/v1/storage.proto
      - ../../protos/starpir/v1/ticket.proto
plugins:
  - local: protoc-gen-es
    out: src/gen
    opt: [target=ts, import_extension=js]
