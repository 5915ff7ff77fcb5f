# Sourced by run.sh and test.sh: makes a private environment in the checkout, once.

# install_system_packages [PACKAGE...]: Qt's libraries and any others named, where apt exists.
install_system_packages() {
  command -v apt-get >/dev/null || return 0
  local package missing=() sudo=()
  for package in libegl1 libgl1 libgl1-mesa-dri libglx-mesa0 libglib2.0-0 libfontconfig1 \
    libdbus-1-3 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0 \
    libxcb-image0 libxcb-render-util0 libxcb-xinerama0 fonts-dejavu-core "$@"; do
    # Newer releases add t64 to some names.
    [[ "$(dpkg-query -W -f '${Status}' "$package" "${package}t64" 2>/dev/null)" == *"ok installed"* ]] ||
      missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  [ "$(id -u)" = 0 ] || sudo=(sudo)
  echo "Installing system packages: ${missing[*]}"
  ${sudo[@]+"${sudo[@]}"} apt-get update -qq
  ${sudo[@]+"${sudo[@]}"} env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${missing[@]}"
}

# find_python [VERSION]: prints a Python of that version, or else any that is new enough.
find_python() {
  local python fits='sys.version_info >= (3, 11)'
  [ -z "${1:-}" ] || fits="sys.version.startswith('$1.')"
  for python in "${PYTHON:-}" python3 python python3.13 python3.12 python3.11; do
    "$python" -c "import sys; sys.exit(not $fits)" 2>/dev/null && echo "$python" && return
  done
  echo "Python ${1:-3.11 or newer} is needed; set PYTHON to one." >&2
  return 1
}

# enter_environment FOLDER EXTRA VERSIONS [PIP_OPTION...]: puts the environment's programs first on
# the PATH. VERSIONS is usual, oldest or newest.
enter_environment() {
  local folder="$root/$1" python release="" choice=(torch==2.13.0)
  case $3 in
    oldest) release=3.11 choice=(--constraint "$1/lower-bounds.txt") ;;
    newest) release=3.13 choice=(--upgrade --upgrade-strategy eager) ;;
  esac
  if [ ! -e "$folder/installed.toml" ]; then
    python=$(find_python "$release")
    "$python" -c 'import ensurepip' 2>/dev/null || install_system_packages python3-venv
    "$python" -m venv "$folder"
  fi
  export PATH="$folder/bin:$folder/Scripts:$PATH"
  if ! cmp -s "$root/pyproject.toml" "$folder/installed.toml"; then
    echo "Installing into $1. This takes a few minutes, once."
    [ "$3" != oldest ] || python "$root/scripts/lower_bounds.py" >"$folder/lower-bounds.txt"
    (cd "$root" && python -m pip install --quiet "${@:4}" "${choice[@]}" --editable ".[$2]")
    cp "$root/pyproject.toml" "$folder/installed.toml"
  fi
}
