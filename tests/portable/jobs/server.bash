# shellcheck shell=bash
# What each script in the bare root begins with.

# start_server [FLAG...]
start_server() {
  flags=("$@")
  promised "${flags[@]}" &
  server=$!
  promisectl status --retry-for 60s >/dev/null
}

# Kills the process that the shell started. A launcher that left the server running would keep its port.
crash_server() {
  kill -KILL "$server"
  wait "$server" || true
  start_server "${flags[@]}"
}

# crash_a_run WORKER...: kills the worker and the server between the two steps of a durable function.
crash_a_run() {
  "$@" &
  local worker=$!
  promisectl submit checkout lamp --id order/1 --lease 2s
  promisectl wait order/1/charge --allow-missing
  kill -KILL "$worker"
  crash_server
  "$@" &
  promisectl resolve order/1/approved 'box 7' --create
  promisectl wait order/1
  echo ", after $(<bodies)"
}
