#!/usr/bin/env bash
# Gives check.sh trees that break each of its rules.
set -euo pipefail

check=$(dirname "${BASH_SOURCE[0]}")/check.sh
tree=$(mktemp -d)
trap 'rm -r "$tree"' EXIT

# verdict_on FILE LINE: prints what the check says of a tree with only that line in that file.
verdict_on() {
  rm -rf "${tree:?}"/*
  mkdir -p "$tree"/{client,core,proto,server} "$tree/${1%/*}"
  echo "$2" >"$tree/$1"
  "$check" "$tree" && echo passed || echo failed
}

expect() {
  local verdict
  verdict=$(verdict_on "$1" "$2")
  [[ $verdict == *$3 ]] || { echo "$1 with '$2' gave: $verdict" && exit 1; }
}

expect server/commit/a.h '#include "server/store/store.h"' passed
expect client/cpp/rpc/a.h '#include "promised/client_options.h"' passed
expect server/store/a.h '#include "server/commit/context.h"' $'not below it\nfailed'
expect server/grpc/a.h '#include "server/http/route.h"' $'not below it\nfailed'
expect server/a.cc '#include "promised/client.h"' $'not below it\nfailed'
expect client/cpp/api/a.h '#include "core/engine/record.h"' $'not below it\nfailed'
expect proto/text/a.h '#include "proto/rules/limits.h"' $'not below it\nfailed'
expect proto/rules/a.h '#include "core/engine/engine.h"' $'not below it\nfailed'
expect server/new/a.h '// empty' $'check.sh\nfailed'
expect server/commit/a.h 'std::mutex mutex_;' $'can check\nfailed'
