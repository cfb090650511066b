#!/usr/bin/env bash
# Usage: pg_virtualenv make_fixture.sh FOLDER
#
# For a new format: runs the operations of FOLDER on RocksDB and on PostgreSQL, and keeps both
# stores and an export. Times, keys and tokens differ between the stores, so FOLDER/rocksdb and
# FOLDER/postgres record what each one showed and gave out. The export is of the RocksDB store.
# The programs come from PROGRAMS, or else from build/bin. The folder of a released format must
# never change.
#
#   Namespace   Holds
#   default     operations.jsonl, which uses only what format 1 had
#   workflows   workflows.jsonl, with queue settings, deletions and old signing keys
#   recent      recent.jsonl, which is written just before the server is killed
#   swept       what retention has left
#   stepped     promises that steps of the clock have moved, on RocksDB
#   erased      nothing, since it was deleted
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
out=$(cd "$1" && pwd)
programs=$(cd "${PROGRAMS:-$root/build/bin}" && pwd)
scratch=$(mktemp -d)
trap 'jobs -p | xargs -r kill; rm -rf "$scratch"' EXIT
PATH=$programs:$PATH
cd "$scratch"
mkdir made
export PROMISED_LISTEN=unix:socket PROMISED_SERVER=unix:socket PROMISED_PUBLIC_URL=http://fixture
export PROMISED_HTTP=127.$((RANDOM % 250 + 1)).$((RANDOM % 250 + 1)).1:7412
centuries=300000d

# The server is given a clock that is a minute slow, plus a second for each byte of the file "clock".
cc -shared -fPIC -o machine.so -x c - <<'END'
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>
int clock_gettime(clockid_t clock, struct timespec* time) {
  struct stat file;
  const int result = syscall(SYS_clock_gettime, clock, time);
  if (clock == CLOCK_REALTIME && stat("clock", &file) == 0) time->tv_sec += file.st_size - 60;
  return result;
}
END

# PostgreSQL has a clock of its own, which is left alone.
set_clock_ahead() { if [[ $store == rocksdb ]]; then truncate -s $(($1 + 60)) clock; fi; }

start() {
  local flags=(--retention "$1")
  if [[ $store == postgres ]]; then flags+=(--postgres postgresql://); fi
  LD_PRELOAD=$scratch/machine.so promised "${flags[@]}" &
  server=$!
  promisectl status >/dev/null
}
stop() {
  kill "$server"
  wait "$server"
}
crash() {
  kill -KILL "$server"
  wait "$server" 2>/dev/null || true
}

ctl() { promisectl "$@" >/dev/null; }
api() {
  curl -qsS --fail-with-body --noproxy '*' "http://$PROMISED_HTTP/v1/$1" "${@:2}" \
    --url-query "namespace=$PROMISED_NAMESPACE"
}
# Leases the first task of a queue, and prints its token.
lease() {
  api lease --json "{\"queue\":\"$1\",\"name\":\"worker-1\",\"key\":\"k$RANDOM$RANDOM\"}" |
    grep -oP '"lease_token":\K[0-9]+'
}
# Leases the step $1 from the queue that its id ends with, and answers with the other arguments.
answer() { ctl complete --id "$1" --lease-token "$(lease "${1##*/}")" "${@:2}"; }
show_promises_and_history() {
  promisectl list --json
  promisectl watch --json --after 0 \
    --count "$(promisectl list --json | grep -vc '"state":"pending"')"
}

# Retention drops one promise, and passes over one that is still needed.
fill_swept() {
  local -x PROMISED_NAMESPACE=swept
  ctl resolve dropped --create
  ctl resolve held kept --create
  ctl all held later --create --id holder
  for _ in {1..100}; do
    if promisectl status --json | grep -q '"oldest_revision":3'; then return; fi
    sleep 0.2
  done
  echo 'retention has not run' >&2
  return 1
}

fill_stepped() {
  local -x PROMISED_NAMESPACE=stepped
  ctl resolve before --create
  ctl create moved --timeout $centuries
  promisectl callback-url moved >"$notes/moved-url.txt"
  set_clock_ahead 60
  ctl resolve ahead --create
  set_clock_ahead 0
  ctl resolve back --create
}

# The namespace must exist already for recent.jsonl to stay in the journal. On PostgreSQL, deleting
# what settled over ten seconds ago leaves a mark in the header in place of a tombstone.
begin_recent() {
  local -x PROMISED_NAMESPACE=recent
  ctl resolve old --create
  if [[ $store == postgres ]]; then sleep 10.5; fi
  ctl delete old
}

fill_erased() {
  local -x PROMISED_NAMESPACE=erased
  ctl resolve settled --create
  ctl create pending
  ctl queue pause mail
  promisectl callback-url pending >"$notes/erased-url.txt"
  ctl namespace delete erased --yes
}

fill_workflows() {
  local -x PROMISED_NAMESPACE=workflows
  ctl resolve gap/first --create --key k
  ctl apply "$out/workflows.jsonl"
  ctl reject gap/middle "$(printf '%02000d' 0)" --create
  ctl queue pause paused
  ctl queue set limited --concurrency 1
  ctl queue set rated --rate 3/$centuries
  lease limited >"$notes/limited-token.txt"
  lease rated >/dev/null
  answer finished --retry busy --after 0s
  answer finished shipped
  answer held --retry busy --after 0s
  answer held --reject 'division by zero'
  answer suspended --suspend signed vetoed --create

  promisectl callback-url hook/old-key >"$notes/ended-key-url.txt"
  ctl namespace rotate-key workflows --grace 0s
  promisectl callback-url hook/old-key >"$notes/old-key-url.txt"
  api rotate-key --json "{\"grace\":\"$centuries\",\"key\":\"rotation\"}" >/dev/null
  promisectl callback-url hook/conditions --when status=paid --reject-when status=failed \
    --accept-late >"$notes/conditions-url.txt"
  promisectl callback-url hook/envelope --envelope >"$notes/envelope-url.txt"
  promisectl callback-url hook/confirm --confirm 'Ship it?' >"$notes/confirm-url.txt"

  # On RocksDB, a deletion also makes a checkpoint of all the above.
  ctl delete gap/first
  ctl delete gap/middle
}

# Nothing here makes a checkpoint, so on RocksDB it all stays in the journal.
continue_workflows() {
  local -x PROMISED_NAMESPACE=workflows
  local token
  lease rated >/dev/null
  answer backing-off --retry busy
  answer postponed --postpone $centuries
  answer revived --reject 'no courier'
  ctl retry revived --key revival
  token=$(lease extended | tee "$notes/extended-token.txt")
  api heartbeat --json "{\"id\":\"extended\",\"lease_token\":$token,\"extend\":\"$centuries\"}" \
    >/dev/null
  token=$(lease timed | tee "$notes/timed-token.txt")
  ctl resolve timed/charged receipt --create --parent timed --lease-token "$token"

  show_promises_and_history >"$notes/workflows.jsonl"
  promisectl queue list --json >"$notes/queues.jsonl"
  api 'list?parent=order&sort=oldest&page_size=2' |
    grep -oP '"next_page_token":"\K[^"]+' >"$notes/page-token.txt"
}

continue_default() {
  local -x PROMISED_NAMESPACE=default
  answer submit/backing-off --retry busy --after 9000000000s
  answer submit/adopting --from deferred
  answer submit/done shipped
  answer submit/abandoned --retry ''
  lease leased >"$notes/lease-token.txt"
  promisectl callback-url deferred >"$notes/callback-url.txt"
  {
    show_promises_and_history
    promisectl list --json -n swept
  } >"$notes/expected.jsonl"
}

fill() {
  store=$1
  notes=made/$store
  mkdir "$notes"
  set_clock_ahead -60
  start 1s
  fill_swept
  stop

  start 365000d
  fill_stepped
  fill_erased
  begin_recent
  ctl apply "$out/operations.jsonl" -n default
  fill_workflows
  stop

  # The stops above left table files. A kill leaves the rest in the log, and no read comes between
  # the last writes and the kill, since that might have them indexed.
  start 365000d
  continue_default
  continue_workflows
  ctl apply "$out/recent.jsonl" -n recent
  crash
}

fill rocksdb
tar -czf made/rocksdb.tar.gz --owner=0 --group=0 --numeric-owner --exclude='LOG*' -C promised-data .
start 365000d
ctl export made/all.export
stop
rm clock

fill postgres
pg_dump --schema promised --no-owner --no-privileges | grep -v '^\\\(un\)\?restrict' |
  gzip -9n >made/postgres.sql.gz

chmod -R a+rX made
cp -R made/. "$out"
