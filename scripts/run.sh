#!/usr/bin/env bash
# Opens napari with the dock, on the files given or on a noisy sample.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
source "$root/scripts/environment.sh"
[ -z "${DISPLAY:-}${WAYLAND_DISPLAY:-}" ] || install_system_packages
enter_environment .venv all usual
exec nlridge gui "$@"
