#!/usr/bin/env bash
# application.sh FOLDER: flight_app as it flies, with the kernels cross-compiled for the Cortex-A9.
source "$(dirname "$0")/common.sh"
folder=$1

echo "Cross-compiling the kernels"
build=$(mktemp -d)
trap 'rm -rf "$build"' EXIT
cmake -S "$FLIGHT_APP/kernels" -B "$build" --toolchain "$HARDWARE/../arm-cross.cmake" \
    -DANCHORLINE_WERROR="${CI:-OFF}" >/dev/null ||
    { echo "The cross compiler does not work. On Debian 12 it needs libc6-dev-armhf-cross too." >&2; exit 1; }
cmake --build "$build" --parallel >/dev/null
cmake --install "$build" --prefix "$folder" --strip >/dev/null
(cd "$FLIGHT_APP" && find . -name '*.py' -exec cp --parents {} "$folder/flight_app" \;)
precompile "$(rootfs)" "$folder"
