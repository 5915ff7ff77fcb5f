#!/usr/bin/env bash
# Runs the linter, the type checker and the tests. Arguments go to pytest.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
source "$root/scripts/environment.sh"
install_system_packages xvfb xauth git
unset PYTHONDONTWRITEBYTECODE  # modules are compiled as they are first used, which is quicker
enter_environment .venv-test test --no-compile
cd "$root"
ruff check .
ruff format --check .
mypy
export OMP_NUM_THREADS=1  # two workers with a thread each beat one with two
set -- --numprocesses 2 --dist loadgroup "$@"
if [ "$(uname)" = Linux ]; then
  exec xvfb-run -a -s "-screen 0 1600x1000x24" python -m pytest "$@"
fi
exec python -m pytest "$@"
