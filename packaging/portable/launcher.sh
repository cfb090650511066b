#!/bin/sh
# Runs the program of this file's name, from the npm package for this machine. It is a shell script
# so that it can exec: signals then reach the program, and a script pays for no start of Node.
self=$(readlink -f "$0")
name=${self##*/}
case $(uname -sm) in
  'Linux x86_64') package=@promised/server-linux-x64 ;;
  'Linux aarch64') package=@promised/server-linux-arm64 ;;
  *)
    echo "$name: this runs only on Linux, on x86-64 or arm64. Elsewhere, use a container or WSL." >&2
    exit 1
    ;;
esac
folder=$self
while [ -n "$folder" ]; do
  folder=${folder%/*}
  if [ -x "$folder/node_modules/$package/bin/$name" ]; then
    exec "$folder/node_modules/$package/bin/$name" "$@"
  fi
done
echo "$name: the package $package is missing. Install its file too, which is beside that of" \
  "@promised/server. It needs glibc, so it is left out on Alpine." >&2
exit 1
