#!/usr/bin/env bash
# Usage: clients.sh FOLDER. Packs the npm tarball and the wheel there, from what `./dev` has set up.
set -euo pipefail
folder=$(realpath "$1")
cd "$(dirname "${BASH_SOURCE[0]}")/.."

npm pack --silent --workspace client/typescript --pack-destination "$folder"
build/venv/bin/python -m build --wheel --no-isolation --outdir "$folder" client/python
