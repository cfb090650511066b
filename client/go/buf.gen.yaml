# How ./dev generates internal/pb/ from the proto.
version: v2
plugins:
  - local: [go, run, -C, client/go, google.golang.org/protobuf/cmd/protoc-gen-go]
    out: .
    opt:
      - module=example.com/promised
      - Mpromised/v1/promised.proto=example.com/promised/internal/pb
