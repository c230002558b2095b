#!/usr/bin/env bash
# Installs unfalsify into .venv and runs the demo. Arguments go to `unfalsify demo`.
set -euo pipefail

checkout=$(cd "$(dirname "$0")" && pwd)
venv=${UNFALSIFY_VENV:-$checkout/.venv}
bash "$checkout/scripts/install.sh" "$venv"
exec "$venv/bin/unfalsify" demo "$@"
