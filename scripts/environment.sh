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

# enter_environment FOLDER EXTRA [PIP_OPTION...]: puts the environment's programs first on the PATH.
enter_environment() {
  local folder="$root/$1" python
  if ! cmp -s "$root/pyproject.toml" "$folder/installed.toml"; then
    for python in ${PYTHON:-} python3 python python3.13 python3.12 python3.11 ""; do
      [ -n "$python" ] || { echo "Python 3.11 or newer is needed; set PYTHON to one." >&2; exit 1; }
      "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
    done
    "$python" -c 'import ensurepip' 2>/dev/null || install_system_packages python3-venv
    "$python" -m venv "$folder"
  fi
  export PATH="$folder/bin:$folder/Scripts:$PATH"
  if ! cmp -s "$root/pyproject.toml" "$folder/installed.toml"; then
    echo "Installing into $1. This takes a few minutes, once."
    (cd "$root" && python -m pip install --quiet "${@:3}" torch==2.13.0 --editable ".[$2]")
    cp "$root/pyproject.toml" "$folder/installed.toml"
  fi
}
