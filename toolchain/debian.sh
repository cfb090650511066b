# shellcheck shell=bash disable=SC2034
# The part of ./dev that installs Debian's packages.

# Debian 12's names.
readonly build_packages=(
  g++ cmake ninja-build ccache mold pkg-config
  libabsl-dev libgrpc++-dev libprotobuf-dev protobuf-compiler protobuf-compiler-grpc
  libboost-json1.81-dev libcli11-dev libcurl4-openssl-dev libjemalloc-dev libpq-dev libspdlog-dev
  libssl-dev prometheus-cpp-dev tzdata
  librocksdb-dev libbz2-dev libgflags-dev liblz4-dev libsnappy-dev libzstd-dev zlib1g-dev
)
readonly portable_packages=(autoconf bzip2 debian-archive-keyring dpkg-dev make patchelf xz-utils)
readonly test_packages=(libgtest-dev libgmock-dev pgbouncer postgresql-15)
readonly client_packages=(ca-certificates git python3-venv)
# What the tests use the product with.
readonly user_packages=(
  chromium curl fonts-dejavu-core groff-base openssl python3-grpcio python3-protobuf zsh
  uwsgi-core uwsgi-plugin-gevent-python3 uwsgi-plugin-python3
)
# What nginx and HAProxy need to run.
readonly proxy_libraries=(libcrypt1 liblua5.3-0 libopentracing-c-wrapper0 libpcre2-8-0 libsystemd0)
readonly sanitizer_packages=(clang-19 libclang-rt-19-dev)
readonly benchmark_libraries=(libbenchmark-dev libcapnp-dev libhiredis-dev)
readonly benchmark_peers=(etcd-server iproute2 python3 python3-grpcio redis-server)
readonly lint_packages=(clang-19 clang-format-19 clang-tidy-19 shellcheck)

is_debian_12() {
  grep -qsx 'ID=debian' /etc/os-release && grep -qsx 'VERSION_ID="12"' /etc/os-release
}

apt_get() {
  local as_root=()
  ((EUID == 0)) || as_root=(sudo)
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get -qq -o DPkg::Lock::Timeout=300 "$@" </dev/null >&2
}

need_packages() { alone install_packages "$@"; }

install_packages() {
  if ! is_debian_12; then
    say "this is not Debian 12, so nothing is installed for you. You need the equivalents of: $*"
    return
  fi
  local package missing=()
  for package; do
    [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
      missing+=("$package")
  done
  ((${#missing[@]} > 0)) || return 0
  install_with_apt "${missing[@]}"
}

install_with_apt() {
  ((EUID == 0)) || has sudo || fail "there is no sudo. As root, run: apt-get install $*"
  say "installing $*"
  # One broken source in the machine's list need not stop the install.
  apt_get update || say "apt-get update failed; trying the package lists at hand"
  apt_get install -y --no-install-recommends "$@"
}

# need_program PACKAGE PATH: takes one program from a package whose install would start a server.
need_program() {
  local package=$1 path=$2 name=${2##*/}
  if has "$name" || ! is_debian_12; then return; fi
  say "fetching $name"
  mkdir -p build/tools
  (
    cd build/tools || exit
    download() { apt-get -qq -o APT::Sandbox::User="$(id -un)" download "$package"; }
    download || { alone apt_get update && download; }
    dpkg-deb --fsys-tarfile "$package"_*.deb | tar -x --strip-components=3 ".$path"
    rm "$package"_*.deb
  )
}
