#!/usr/bin/env bash
# Usage: scripts/install.sh VENV [EXTRAS]
#
# Installs this checkout into the virtual environment VENV, which is created if need be. The wheel is built from the
# sdist and kept in VENV/dist, so it is compiled again only when a source has changed. PYTHON names the interpreter.
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
venv=${1:?usage: scripts/install.sh VENV [EXTRAS]}
extras=${2:+[$2]}
python=${PYTHON:-python3}

if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
  if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "unfalsify needs Python 3.11 or later. Name one, as in: PYTHON=python3.12 ./demo.sh" >&2
    exit 1
  fi
  "$python" -m venv "$venv"
fi
pip=("$venv/bin/python" -m pip --quiet --disable-pip-version-check)

sources=("$checkout"/{csrc,src,CMakeLists.txt,pyproject.toml})
if [[ ! -e $venv/dist/built || -n $(find "${sources[@]}" -newer "$venv/dist/built" -print -quit) ]]; then
  echo "Compiling unfalsify. This takes a few minutes." >&2
  rm -rf "$venv/dist"
  mkdir "$venv/dist"
  touch "$venv/dist/started"
  "${pip[@]}" install build
  if ! "$venv/bin/python" -P -m build --outdir "$venv/dist" "$checkout" >"$venv/dist/build.log" 2>&1; then
    cat "$venv/dist/build.log" >&2
    exit 1
  fi
  "${pip[@]}" install --force-reinstall --no-deps "$venv"/dist/*.whl
  mv "$venv/dist/started" "$venv/dist/built"
fi

wheels=("$venv"/dist/*.whl)
"${pip[@]}" install "${wheels[0]}$extras"
