#!/usr/bin/env bash
# Counts the words in some files: a step for each file, a join, a step that adds up, and a catch.
# It starts its own workers, which could as well run on other machines.
#
#   word_count.sh README.md docs/*.md

# shellcheck disable=SC2016  # The workers' scripts are expanded by their own shells.
set -euo pipefail

workers=()
trap 'kill "${workers[@]}"; wait' EXIT
work() {
  promisectl work "$@" &
  workers+=($!)
}

# A file's name arrives on standard input. Its count is marked as JSON, so the join is [12,7,...].
work count --concurrency 4 --type json -- sh -c 'wc -w < "$(cat)"'
work add -- awk -F '[][,]' '{ for (i = 1; i <= NF; i++) sum += $i; print sum + 0, "words" }'
work excuse -- sh -c 'echo "no total: $(cat)"'

counts=()
for file in "$@"; do
  counts+=("$(promisectl submit count -- "$file")")
done
joined=$(promisectl all "${counts[@]}")
total=$(promisectl 'then' "$joined" --queue add)
promisectl catch "$total" --queue excuse --wait
