# Shared by the scripts that build for the board. Everything is cached under a hash of its inputs.
set -euo pipefail

HARDWARE=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
FLIGHT_APP=${ANCHORLINE_FLIGHT_APP:-$HARDWARE/../flight_app}
CACHE=${ANCHORLINE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/anchorline}
FLIGHT_PACKAGES=(python3 python3-numpy python3-scipy python3-zmq python3-msgpack python3-psutil python3-crcmod
                 libopenblas0-pthread)
BOARD_TOOLS=(qemu-arm:qemu-user arm-linux-gnueabihf-gcc:"gcc-arm-linux-gnueabihf libc6-dev-armhf-cross"
             cmake:cmake make:make cc:gcc apt-get:apt dpkg-deb:dpkg)

# need COMMAND:PACKAGES...
need() {
    local tool missing=()
    for tool; do command -v "${tool%%:*}" >/dev/null || missing+=("${tool#*:}"); done
    if ((${#missing[@]})); then
        echo "Tools are missing. On Debian 12: sudo apt-get install ${missing[*]}" >&2
        exit 1
    fi
}

# fingerprint FILE...: of their contents
fingerprint() { cat "$@" | sha256sum | cut -c1-12; }

# cached NAME COMMAND...: runs COMMAND with a new folder as its last argument, once; prints the folder.
cached() {
    local folder=$CACHE/$1
    shift
    mkdir -p "$CACHE"
    (
        flock 9
        [[ -d $folder ]] && exit
        rm -rf "$folder.new" && mkdir "$folder.new"
        "$@" "$folder.new" >&2 9>&- || exit
        mv "$folder.new" "$folder"
    ) 9>"$folder.lock" && echo "$folder"
}

# unpacked PACKAGE...: prints the folder of a root file system with those armhf packages.
unpacked() { cached "rootfs-$(echo "$*" | fingerprint - "$HARDWARE/rootfs.sh")" bash "$HARDWARE/rootfs.sh" "$*"; }

# rootfs [PACKAGE...]: likewise, with the flight packages too.
rootfs() { unpacked "${FLIGHT_PACKAGES[@]}" "$@"; }

# application: prints the folder that holds flight_app with its NEON kernels.
application() {
    local sources
    mapfile -t sources < <(find "$FLIGHT_APP" -type f \( -name '*.py' -o -name '*.[ch]' -o -name '*.txt' \) | sort)
    cached "app-$(fingerprint "${sources[@]}" "$HARDWARE/application.sh" "$HARDWARE/../arm-cross.cmake")" \
        bash "$HARDWARE/application.sh"
}

# precompile ROOTFS FOLDER...: imports are four times faster with .pyc files. Any Python 3.11 can make them.
precompile() {
    local python=(qemu-arm -cpu cortex-a9 -L "$1" "$1/usr/bin/python3.11") candidate
    shift
    for candidate in /usr/bin/python3.11 python3; do
        [[ $("$candidate" -V 2>/dev/null) == "Python 3.11."* ]] && python=("$candidate")
    done
    local folder
    for folder; do
        "${python[@]}" -I -W ignore -m compileall -qq -f --invalidation-mode checked-hash -s "$folder" "$folder" || true
    done
}
