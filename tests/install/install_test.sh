#!/usr/bin/env bash
# Usage: install_test.sh BUILD_FOLDER CHECK
set -euo pipefail

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
scratch=$(mktemp -d)
trap 'jobs -p | xargs -r kill; rm -rf "$scratch"' EXIT
unset "${!PROMISED_@}"
readonly prefix=$scratch/prefix
# It may be left from an install as root.
rm -f "$1/install_manifest.txt"
cmake --install "$1" --prefix "$prefix" >/dev/null
PATH=$prefix/bin:$PATH
cd "$scratch"

# expect TEXT PART
expect() {
  [[ $1 == *"$2"* ]] || {
    printf 'expected "%s" in:\n%s\n' "$2" "$1" >&2
    exit 1
  }
}

# configure FOLDER CMAKE_ARGUMENT...
configure() { cmake -S "$here/consumer" -DCMAKE_PREFIX_PATH="$prefix" -B "$@"; }

without() { printf -- '-DCMAKE_DISABLE_FIND_PACKAGE_%s=ON\n' "$@"; }

PackageServesASeparateProject() {
  promised --in-memory --listen unix:socket &
  configure client -DPART=client
  cmake --build client
  promisectl status --server unix:socket --retry-for 60s
  expect "$(PROMISED_SERVER=unix:socket client/consumer)" "box 7"
  protoc -I "$prefix/share/promised/proto" -o /dev/null promised/v1/promised.proto
  # Built as part of a project, the client needs nothing that only the programs do.
  mapfile -t absent < <(without RocksDB PostgreSQL CLI11 spdlog GTest)
  configure fetched -DPART=client -DFETCHCONTENT_SOURCE_DIR_PROMISED="$here/../.." "${absent[@]}"
}

CoreNeedsNoGrpc() {
  mapfile -t absent < <(without gRPC Protobuf RocksDB Boost OpenSSL)
  configure core -DPART=core "${absent[@]}"
  cmake --build core
  expect "$(core/consumer)" 42
  configure fetched -DPART=core -DFETCHCONTENT_SOURCE_DIR_PROMISED="$here/../.." \
    -DPROMISED_CORE_ONLY=ON "${absent[@]}"
  expect "$(configure client -DPART=client "${absent[@]}" 2>&1)" libpromised-client-dev
}

ManPagesShowEveryCommandAndFlag() {
  local program page word
  for program in promised promisectl; do
    page=$(zcat "$prefix/share/man/man1/$program.1.gz" | groff -man -ww -Tascii -P-cbou 2>warnings)
    [[ ! -s warnings ]] || expect "$(<warnings)" "no warning"
    expect "$page" "$("$program" --version)"
    for word in $("$program" --help | sed -n 's/^  \([a-z-][a-z-]*\) .*/\1/p'); do
      expect "$page" "       $word"
    done
  done
  expect "$page" "--cancel-losers"
  expect "$page" "--catch-up HOW"
}

BashCompletes() {
  # shellcheck source=/dev/null
  source "$prefix/share/bash-completion/completions/promisectl"
  offers() {
    COMP_WORDS=("$@")
    COMP_CWORD=$(($# - 1))
    _promised "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
    echo "[${COMPREPLY[*]}]"
  }
  expect "$(offers promisectl --json al)" "[all all-settled]"
  expect "$(offers promisectl -n x wait a --max)" "[--max-wait --max-result-bytes]"
  expect "$(offers promisectl --name)" "[--namespace]"
  expect "$(offers promisectl list --state p)" "[pending]"
  expect "$(offers promisectl schedule r)" "[resume run]"
  expect "$(offers promisectl schedule set s --over)" "[--overlap]"
  expect "$(offers promisectl schedule set s --overlap w)" "[wait]"
  expect "$(offers promisectl work q -- --max)" "[]"
  expect "$(offers promised --data)" "[--data-dir]"
}

ZshCompletes() {
  # Types a line and a tab into a real zsh, which then shows what the line has become.
  completed() {
    timeout 60 zsh -f -s "$prefix/share/zsh/site-functions" "$1" <<'END'
zmodload zsh/zpty
zpty shell zsh -f -i
zpty -w shell "fpath=($1 \$fpath); autoload compinit; compinit -u -D; bindkey -e"
zpty -w shell 'show() { print -r "<$BUFFER>" done$?; }; zle -N show; bindkey ^T show; print set$?'
zpty -r shell out '*set0*'
zpty -wn shell "$2"$'\t\C-T'
zpty -r shell out '*> done[0-9]*'
print -r -- $out
END
  }
  expect "$(completed 'promisectl callb')" "<promisectl callback-url >"
  expect "$(completed 'promisectl -n x wait a --allow')" "--allow-missing >"
  expect "$(completed 'promisectl list --state p')" "pending >"
  expect "$(completed 'promisectl schedule backf')" "backfill >"
  expect "$(completed 'promised --data')" "--data-dir >"
}

UnitStartsAfterTheClockIsSet() {
  expect " $(sed -n 's/^After=//p' "$here/../../packaging/debian/promised.service") " " time-sync.target "
}

"$2"
