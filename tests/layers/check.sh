#!/usr/bin/env bash
# Usage: check.sh [ROOT]. Fails if a source file includes a header of a folder that is not below its
# own, or declares a lock that the thread-safety analysis cannot see.
set -euo pipefail
cd "${1-$(dirname "${BASH_SOURCE[0]}")/../..}"

# Each stack lists its folders from the top down, and a folder may use those on later lines. Folders
# on one line are siblings, which may not use each other. docs/architecture.md has the picture.
readonly shared='
  proto/operations
  proto/json
  proto/rules
  proto/text'
readonly core='
  core/calendar core/promise
  core/include core/checks'
readonly server_stack="
  server
  server/grpc server/http
  server/web server/service
  server/access
  server/backup
  server/monitoring
  server/commit
  server/store/postgres server/store/rocksdb
  server/store
  server/runtime $shared
  core/engine
  core/calendar
  core/include core/checks"
readonly client_stack="
  client/promisectl
  client/promisectl/commands
  client/promisectl/bench client/promisectl/post
  client/promisectl/process
  client/promisectl/input
  client/promisectl/format
  client/cpp client/cpp/examples
  client/cpp/durable
  client/cpp/worker client/cpp/watch
  client/cpp/api
  client/cpp/rpc
  client/cpp/include $shared $core"

# shellcheck disable=SC2016
readonly program='
  function folder_of(path) {
    if (match(path, /^(core|client\/cpp)\/include/)) return substr(path, 1, RLENGTH)
    sub(/\/[^\/]*$/, "", path)
    return path
  }
  function add_stack(name, text,    lines, folders, i, j) {
    for (i = split(text, lines, "\n"); i > 0; --i)
      for (j = split(lines[i], folders, " "); j > 0; --j) level[name, folders[j]] = i
  }
  # A folder that both programs use must keep the order of both stacks.
  function allows(name, lower, upper) {
    if (!((name, upper) in level)) return 1
    return (name, lower) in level && level[name, lower] > level[name, upper]
  }
  function refuse(problem) {
    print FILENAME ":" FNR ": " problem
    failed = 1
  }
  BEGIN {
    add_stack("server", ENVIRON["SERVER"])
    add_stack("client", ENVIRON["CLIENT"])
  }
  FNR == 1 {
    own = folder_of(FILENAME)
    if (!(("server", own) in level) && !(("client", own) in level))
      refuse(own " is in no layer; add it to tests/layers/check.sh")
  }
  /^#include "/ {
    split($0, parts, "\"")
    header = parts[2]
    # Public headers are included by the paths that users write.
    if (header ~ /^promised\// && header !~ /\.pb\.h$/)
      header = (system("test -f core/include/" header) == 0 ? "core" : "client/cpp") "/include/" header
    used = folder_of(header)
    if (used ~ /^(client|core|proto|server|tests)(\/|$)/ && used != own &&
        !(allows("server", used, own) && allows("client", used, own)))
      refuse(own " may not use " used ", which is not below it")
  }
  /^[^\/]*std::(mutex|condition_variable)/ && FILENAME != "core/checks/mutex.h" {
    refuse("use Mutex and CondVar from core/checks/mutex.h, which the compiler can check")
  }
  END { exit failed }'

find client core proto server \( -name '*.h' -o -name '*.cc' \) -print0 |
  SERVER=$server_stack CLIENT=$client_stack xargs -0 awk "$program"
