#!/usr/bin/env bash
# bundle.sh FOLDER: writes there the bundle for a real board, and the update that holds the application alone.
source "$(dirname "$0")/common.sh"
need "${BOARD_TOOLS[@]}"
mkdir -p "$1"
out=$(realpath "$1")
root=$(rootfs)
app=$(application)
release=$(sed -n 's/^__version__ = "\(.*\)"/\1/p' "$FLIGHT_APP/__init__.py")-${app##*-}

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
checksums() { (cd "$1" && find . -type f ! -name SHA256SUMS -print0 | sort -z | xargs -0 sha256sum >SHA256SUMS); }
pack() { tar -C "$stage" --sort=name --owner=0 --group=0 --numeric-owner --mode=go=u,go-w -czf "$2" "$1"; }

mkdir "$stage/$release"
tar -C "$app" --exclude=__pycache__ -c flight_app | tar -x -C "$stage/$release"
checksums "$stage/$release"
pack "$release" "$out/anchorline-update.tar.gz"

bundle=$stage/anchorline-bundle
mkdir -p "$bundle/runtime"
cp -r "$HARDWARE"/bundle/. "$out/anchorline-update.tar.gz" "$bundle"
tar -C "$root" --exclude=gconv -c lib/{ld-linux-armhf.so.3,arm-linux-gnueabihf} usr/bin/python3.11 usr/share/doc \
    usr/lib/{arm-linux-gnueabihf,python3,python3.11} | tar -x -C "$bundle/runtime"
find "$bundle/runtime" -xtype l -delete
checksums "$bundle"
pack anchorline-bundle "$out/anchorline-bundle.tar.gz"

cd "$out"
sha256sum anchorline-{bundle,update}.tar.gz >SHA256SUMS
wc -c anchorline-{bundle,update}.tar.gz | sed '$d'
