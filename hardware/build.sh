#!/usr/bin/env bash
# build.sh [PACKAGE...]: builds the emulated board, or finds it in the cache, and prints its folder.
# That holds rootfs (with any further Debian packages), app and the instruction counter.
source "$(dirname "$0")/common.sh"
need "${BOARD_TOOLS[@]}"

root=$(rootfs "$@")
app=$(application)

assemble() {
    ln -s "$root" "$1/rootfs" && ln -s "$app" "$1/app" &&
        cc -O2 -Wall -Wextra ${CI:+-Werror} -shared -fPIC "$HARDWARE/counter.c" -o "$1/counter.so"
}
cached "board-$(echo "$root $app" | fingerprint - "$HARDWARE/counter.c")" assemble
