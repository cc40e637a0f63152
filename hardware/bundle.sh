#!/usr/bin/env bash
# bundle.sh FOLDER: writes there the bundle for a real board, and the update that holds the application alone.
source "$(dirname "$0")/common.sh"
need "${BOARD_TOOLS[@]}" python3:python3 zopfli:zopfli
mkdir -p "$1"
out=$(realpath "$1")
root=$(rootfs)
app=$(application)
release=$(sed -n 's/^__version__ = "\(.*\)"/\1/p' "$FLIGHT_APP/__init__.py")-${app##*-}

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
checksums() { (cd "$1" && find . -type f ! -name SHA256SUMS -print0 | sort -z | xargs -0 sha256sum >SHA256SUMS); }
pack() { tar -C "$stage" --sort=name --owner=0 --group=0 --numeric-owner --mode=go=u,go-w -c "$1"; }

mkdir "$stage/$release"
tar -C "$app" --exclude=__pycache__ -c flight_app | tar -x -C "$stage/$release"
checksums "$stage/$release"
pack "$release" >"$stage/update.tar"
zopfli -c "$stage/update.tar" >"$out/anchorline-update.tar.gz" # gzip's format, but smaller: this one goes up the radio

bundle=$stage/anchorline-bundle
mkdir -p "$bundle/app"
cp -r "$HARDWARE"/bundle/. "$out/anchorline-update.tar.gz" "$bundle"
cp -r "$app/flight_app" "$bundle/app"
python3 "$HARDWARE/runtime.py" "$root" "$bundle" "$release"
checksums "$bundle"
pack anchorline-bundle | gzip >"$out/anchorline-bundle.tar.gz"

cd "$out"
sha256sum anchorline-{bundle,update}.tar.gz >SHA256SUMS
wc -c anchorline-{bundle,update}.tar.gz | sed '$d'
