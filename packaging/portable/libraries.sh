#!/usr/bin/env bash
# Usage: libraries.sh (x86_64 | aarch64) FOLDER. Puts all that the portable programs link into
# FOLDER/root as static archives, and their licences into FOLDER/licences.txt. The compilers of
# toolchain/portable.txt must be on the PATH.
#
# These are Debian 12's libraries, so the portable programs are as fast as Debian's, and write the
# same files. It starts afresh whenever Debian has updated one of them.
set -euo pipefail

readonly machine=$1
folder=$(realpath -m "$2")
here=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
readonly root=$folder/root host=$machine-conda-linux-gnu
readonly lib=$root/usr/lib/$machine-linux-gnu
architecture=arm64
[[ $machine == aarch64 ]] || architecture=amd64

readonly archives=(
  libabsl-dev libboost1.81-dev libboost-container1.81-dev libboost-json1.81-dev libbz2-dev
  libc-ares-dev libcli11-dev libgflags-dev libgrpc-dev libgrpc++-dev liblz4-dev libprotobuf-dev
  libre2-dev librocksdb-dev libsnappy-dev libssl-dev libxxhash-dev libzstd-dev tzdata zlib1g-dev
)
# These hold the licences of those, or files that their CMake packages insist on.
readonly companions=(
  libabsl20220623 libboost-container1.81.0 libboost-json1.81.0 libbz2-1.0 libgflags2.2 libgrpc29
  libgrpc++1.51 liblz4-1 libprotobuf32 libre2-9 librocksdb7.8 libsnappy1v5 protobuf-compiler-grpc
)
# Debian has no archive of fmt, prometheus-cpp or spdlog. Those of curl and libpq need Kerberos,
# which has none. Its jemalloc would refuse an arm64 kernel with pages larger than 4 KiB.
readonly sources=(curl fmtlib jemalloc postgresql-15 prometheus-cpp spdlog)

# An apt with a state of its own, so that the system's needs no other architecture and no sources.
own_apt() {
  apt-get -qq -o Dir::State="$folder/apt" -o Dir::State::status=/dev/null -o Dir::Cache="$folder/apt" \
    -o Dir::Etc::sourcelist="$folder/apt/sources.list" -o Dir::Etc::sourceparts=/dev/null \
    -o APT::Architecture="$architecture" -o APT::Architectures="$architecture" \
    -o APT::Sandbox::User="$(id -un)" -o Acquire::Retries=3 "$@"
}

list_versions() {
  mkdir -p "$folder/apt/lists/partial"
  # shellcheck disable=SC2016
  apt-get indextargets --no-release-info --format '$(REPO_URI) $(RELEASE)' 'Component: main' |
    grep -E ' (bookworm|oldstable)(-updates|-security)?$' | sort -u |
    sed 's|.*|deb [signed-by=KEYS] & main\ndeb-src [signed-by=KEYS] & main|' |
    sed 's|KEYS|/usr/share/keyrings/debian-archive-keyring.gpg|' >"$folder/apt/sources.list"
  own_apt update >&2
  {
    own_apt download --print-uris "${archives[@]}" "${companions[@]}"
    own_apt source --print-uris "${sources[@]}"
  } | cut -d' ' -f2 | sort
  cat "$here/libraries.sh" "$here/toolchain.cmake" "$here/../../toolchain/portable.txt" | sha256sum
}

# Debian's CMake packages name shared libraries, so each such name becomes a link to the archive.
unpack() {
  local package shared
  own_apt download "${archives[@]}" "${companions[@]}"
  for package in *.deb; do dpkg-deb --extract "$package" "$root"; done
  cp -r "$root/usr/include/$machine-linux-gnu/." "$root/usr/include"
  for shared in "$lib"/*.so*; do ln -sfn "${shared%.so*}.a" "$shared"; done
  sed -i -E "s|([\";])/usr|\\1$root/usr|g" "$lib"/cmake/{rocksdb,Snappy}/*.cmake
  # It runs on the machine that builds.
  ln -sf /usr/bin/grpc_cpp_plugin "$root/usr/bin"
  rm -rf "${root:?}/lib" "$root"/usr/share/zoneinfo/{localtime,posix,right}
  for package in "${sources[@]}"; do
    own_apt source "$package" && continue
    echo "warning: the mirror lacked the newest source of $package, so the last point release's is" \
      "used. To try again, remove $folder." >>"$folder/warnings.txt"
    own_apt source "$package/bookworm"
  done
}

# with_cmake SOURCE ARGUMENT...
with_cmake() {
  PORTABLE_MACHINE=$machine PORTABLE_ROOT=$root cmake -G Ninja -S "$1" -B "$1/out" \
    --toolchain "$here/toolchain.cmake" -DCMAKE_BUILD_TYPE=Release -DBUILD_SHARED_LIBS=OFF \
    -DCMAKE_POSITION_INDEPENDENT_CODE=ON -DCMAKE_INSTALL_PREFIX="$root/usr" \
    -DCMAKE_INSTALL_LIBDIR="$lib" "${@:2}"
  cmake --build "$1/out" --target install
}

build_libpq() (
  cd postgresql-15-*/
  ./configure --host="$host" --prefix="$root/usr" --libdir="$lib" --sysconfdir=/etc/postgresql-common \
    --with-ssl=openssl --without-readline --without-zlib --with-system-tzdata=/usr/share/zoneinfo \
    CPPFLAGS="-I$root/usr/include" LDFLAGS="-L$lib" LIBS="-ldl -pthread" CFLAGS="$CFLAGS"
  make -C src/backend generated-headers
  make -C src/common libpgcommon_shlib.a
  make -C src/port libpgport_shlib.a
  make -C src/interfaces/libpq libpq.a
  cp src/interfaces/libpq/libpq-fe.h src/include/{pg_config,pg_config_ext,postgres_ext}.h "$root/usr/include"
  printf '%s\n' "create $lib/libpq.a" "addlib src/"{interfaces/libpq/libpq,common/libpgcommon_shlib,port/libpgport_shlib}.a \
    save end | "$host-ar" -M
)

build_jemalloc() (
  cd jemalloc-*/
  local options=(--host="$host" --prefix="$root/usr" --libdir="$lib" --disable-doc --disable-cxx)
  [[ $machine == x86_64 ]] || options+=(--with-lg-page=16)
  [[ -x configure ]] || autoconf
  ./configure "${options[@]}"
  make lib/libjemalloc_pic.a
  cp lib/libjemalloc_pic.a "$lib"
  ln -s libjemalloc_pic.a "$lib/libjemalloc.a"
)

build() {
  MAKEFLAGS=-j$(nproc)
  export MAKEFLAGS CFLAGS='-O2 -fPIC -fstack-protector-strong -D_FORTIFY_SOURCE=2'
  build_libpq
  build_jemalloc
  with_cmake curl-*/ -DHTTP_ONLY=ON -DBUILD_CURL_EXE=OFF -DBUILD_TESTING=OFF -DCURL_USE_LIBPSL=OFF \
    -DCURL_USE_LIBSSH2=OFF -DUSE_LIBIDN2=OFF -DCURL_CA_BUNDLE=none -DCURL_CA_PATH=none \
    -DCURL_CA_FALLBACK=ON
  with_cmake fmtlib-*/ -DFMT_DOC=OFF -DFMT_TEST=OFF
  with_cmake spdlog-*/ -DSPDLOG_FMT_EXTERNAL=ON -DSPDLOG_BUILD_EXAMPLE=OFF
  with_cmake prometheus-cpp-*/ -DENABLE_PULL=OFF -DENABLE_PUSH=OFF -DENABLE_TESTING=OFF \
    -DUSE_THIRDPARTY_LIBRARIES=OFF
}

# section TITLE FILE
section() {
  printf '\n\n======== %s\n\n' "$1"
  cat "$2"
}

list_licences() {
  local name file
  for name in "${archives[@]}"; do
    # The parts of Boost share one file of 2 MB, which libboost1.81-dev gives.
    [[ $name != libboost-* ]] || continue
    section "$name $(dpkg-deb --field "$name"_*.deb Version)" "$root/usr/share/doc/$name/copyright"
  done
  for name in "${sources[@]}"; do
    file=$(echo "$name"-*/debian)
    section "$name $(dpkg-parsechangelog -l "$file/changelog" -S Version)" "$file/copyright"
  done
  section "libstdc++ and libgcc $("$host-gcc" -dumpfullversion)" /usr/share/doc/libstdc++6/copyright
}

write_licences() {
  local file
  list_licences >listed.txt
  echo "promised and promisectl hold the libraries below, which come from Debian 12 and from GCC."
  cat listed.txt
  for file in /usr/share/common-licenses/*; do
    if grep -qF "$file" listed.txt; then section "$file" "$file"; fi
  done
}

mkdir -p "$folder"
versions=$(cd "$folder/.." && list_versions)
trap '[[ ! -e $folder/warnings.txt ]] || cat "$folder/warnings.txt" >&2' EXIT
[[ ! -e $folder/versions.txt || $(<"$folder/versions.txt") != "$versions" ]] || exit 0
echo "building the libraries for $machine; the log is $folder/build.log" >&2
rm -rf "$folder"/{root,sources,versions.txt,warnings.txt}
mkdir "$folder/sources"
cd "$folder/sources"
{
  unpack
  build
} >"$folder/build.log" 2>&1
write_licences >"$folder/licences.txt"
cd ..
rm -r sources
echo "$versions" >versions.txt
