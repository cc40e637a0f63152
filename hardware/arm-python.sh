#!/usr/bin/env bash
# arm-python.sh [--board FOLDER] [--count FILE] ARGUMENT...
# The board's Python with flight_app, on an emulated Cortex-A9 held to two cores.
#   hardware/arm-python.sh -m flight_app --config payload.toml
# --count keeps each thread's number of instructions in FILE; see counter.c.
set -euo pipefail
board='' plugin=()
[[ ${1:-} == --board ]] && board=$2 && shift 2
[[ $board ]] || board=$(bash "$(dirname "$0")/build.sh")
if [[ ${1:-} == --count ]]; then
    export ANCHORLINE_COUNTER=$2
    plugin=(-plugin "$board/counter.so")
    shift 2
fi

cores=$(taskset -cp $$ | sed 's/.*: //' | tr , '\n' | while IFS=- read -r first last; do
    seq "$first" "${last:-$first}"
done | sed -n 1,2p | paste -sd,)
root=$(realpath "$board/rootfs")
# QEMU falls back on the host's files, so the host's Python settings must not reach the guest.
unset "${!PYTHON@}" LD_LIBRARY_PATH LD_PRELOAD
export PYTHONPATH=$board/app PYTHONHOME=$root/usr PYTHONUTF8=1 OPENBLAS_NUM_THREADS=1
exec taskset -c "$cores" qemu-arm -cpu cortex-a9 -L "$root" "${plugin[@]}" "$root/usr/bin/python3.11" -sPB "$@"
