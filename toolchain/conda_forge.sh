# shellcheck shell=bash
# The part of ./dev that installs from conda-forge. All of it goes into build/conda-forge/.

readonly conda_forge=$PWD/build/conda-forge

# Finds micromamba, or else gets it by way of PyPI, which has a library that installs conda packages.
need_micromamba() {
  PATH=$PATH:$conda_forge/micromamba/bin
  has micromamba && return
  python3 -m pip --version &>/dev/null || ! has apt-get || install_with_apt ca-certificates python3-pip
  python3 -c 'import pip, sys; sys.exit(sys.version_info < (3, 10))' 2>/dev/null ||
    fail "the toolchain comes from conda-forge, so install micromamba, or else Python 3.10 with pip"
  say "installing micromamba"
  PIP_ROOT_USER_ACTION=ignore python3 -m pip install --quiet --target "$conda_forge/rattler" \
    py-rattler==0.28.0 >&2
  PYTHONPATH=$conda_forge/rattler python3 toolchain/install_micromamba.py "$conda_forge/micromamba"
  rm -r "$conda_forge/rattler"
}

# install_environment NAME [PACKAGE...]: installs what toolchain/NAME.txt lists, and these packages.
install_environment() {
  local list=toolchain/$1.txt folder=$conda_forge/$1
  cmp -s "$list" "$folder/installed.txt" && return
  need_micromamba
  say "installing $list from conda-forge"
  rm -rf "$folder"
  MAMBA_ROOT_PREFIX=${MAMBA_ROOT_PREFIX-$conda_forge/cache} micromamba create --yes --quiet \
    --prefix "$folder" --override-channels --channel conda-forge --file "$list" "${@:2}" >&2
  cp "$list" "$folder/installed.txt"
}

use_conda_forge_libraries() {
  local prefix=$conda_forge/libraries platform=64
  [[ $(uname -m) == x86_64 ]] || platform=$(uname -m)
  alone install_environment libraries "sysroot_linux-$platform=2.28"
  # Tests that build a project of their own need these too.
  export PATH=$prefix/bin:$PATH CC=$prefix/bin/gcc CXX=$prefix/bin/g++ CMAKE_PREFIX_PATH=$prefix
  [[ -e /usr/share/zoneinfo/UTC ]] || export TZDIR=${TZDIR-$prefix/share/zoneinfo}
}

has_go() {
  local needed found
  needed=$(sed -n 's/^go //p' client/go/go.mod)
  found=$(GOTOOLCHAIN=local go env GOVERSION 2>/dev/null) || return
  printf '%s\n' "go$needed" "$found" | sort --version-sort --check=quiet
}

# Debian 12's Go is too old, so on either toolchain a missing one comes from conda-forge.
need_go() {
  # The race detector needs cgo.
  export CGO_ENABLED=1 CC=${CC-gcc}
  has_go && return
  alone install_environment go
  unset GOROOT
  PATH=$conda_forge/go/bin:$PATH
}

use_conda_forge_test_tools() {
  local prefix=$conda_forge/test_tools name missing=()
  alone install_environment test_tools
  # They come before the libraries, so that protoc is no newer than their Python's runtime.
  PATH=$prefix/bin:$PATH:/usr/sbin
  # Tests compare Python's time zones with the programs'.
  export PYTHONTZPATH=${TZDIR-/usr/share/zoneinfo}
  # shellcheck disable=SC2034 # ./dev reads it.
  python=$prefix/bin/python3
  local wanted=(chromium haproxy pgbouncer promtool)
  # Debian 12 has no package of promtool alone. There, need_program fetches it and HAProxy.
  if is_debian_12; then wanted=(chromium pgbouncer); fi
  for name in "${wanted[@]}"; do
    has "$name" || missing+=("$name")
  done
  ((${#missing[@]} > 0)) || return 0
  has apt-get && alone install_with_apt "${missing[@]}" fonts-dejavu-core tzdata && return
  say "conda-forge lacks ${missing[*]}. Until you install that, the tests that use it fail."
}
