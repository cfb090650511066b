#!/usr/bin/env bash
# Usage: pg_virtualenv make_fixture.sh FOLDER
#
# For a new format: makes the three stores of FOLDER/operations.jsonl with the current build, and
# records what they hold. The folder of a released format must never change.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
out=$(cd "$1" && pwd)
scratch=$(mktemp -d)
trap 'jobs -p | xargs -r kill; rm -rf "$scratch"' EXIT
PATH=$root/build/bin:$root/node_modules/.bin:$PATH
cd "$scratch"
export PROMISED_LISTEN=unix:socket PROMISED_SERVER=unix:socket PROMISED_PUBLIC_URL=http://fixture

call() {
  buf curl --protocol grpc --http2-prior-knowledge --unix-socket socket --data "$2" \
    "http://fixture/promised.v1.PromiseService/$1"
}
lease() { call Lease "{\"queue\":\"$1\",\"key\":\"k\"}" | sed -n 's/.*"leaseToken": "\(.*\)".*/\1/p'; }
answer() { call Complete "{\"id\":\"submit/$1\",\"leaseToken\":$(lease "$1"),$2}" >/dev/null; }

# In one namespace, retention has dropped a promise and passed over one that is still needed.
promised --retention 1s &
promisectl -n swept resolve dropped --create
promisectl -n swept resolve held kept --create
promisectl -n swept all held later --create --id holder
until promisectl -n swept status --json | grep -q '"oldest_revision":3'; do sleep 0.2; done
kill $!
wait

# The stop above left table files. A kill leaves the rest in the log.
promised --retention 365000d &
promisectl apply "$out/operations.jsonl" >/dev/null
answer backing-off '"retry":{"failure":"busy","after":"9000000000s"}'
answer adopting '"adopt":"deferred"'
answer 'done' '"value":{"text":"shipped"}'
answer abandoned '"retry":{}'
lease leased >"$out/lease-token.txt"
promisectl callback-url deferred >"$out/callback-url.txt"
{
  promisectl list --json
  promisectl watch --json --after 0 --count "$(promisectl status | sed -n 's/^revision *//p')"
  promisectl list --json -n swept
} >"$out/expected.jsonl"
promisectl export "$out/all.export"
kill -KILL $!
wait || true
tar -czf "$out/rocksdb.tar.gz" --owner=0 --group=0 --exclude='LOG*' -C promised-data .

promised --postgres postgresql:// --import "$out/all.export"
pg_dump --schema promised --no-owner | grep -v '^\\\(un\)\?restrict' | gzip -9n >"$out/postgres.sql.gz"
