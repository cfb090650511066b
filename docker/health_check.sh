#!/bin/sh
# Succeeds while the server in this container is ready, with or without TLS. Its certificate need not
# name the loopback address, so it is not checked.
probe() {
  curl --fail --silent --insecure --noproxy '*' "$1://127.0.0.1:${PROMISED_HTTP##*:}/readyz"
}
probe http || probe https || exit 1
