#!/usr/bin/env bash
# Installs unfalsify and what its tests need into .venv, and runs the tests. Arguments go to pytest.
set -euo pipefail

cd "$(dirname "$0")"
venv=${UNFALSIFY_VENV:-$PWD/.venv}
bash scripts/install.sh "$venv" test
exec "$venv/bin/python" -m pytest "$@"
