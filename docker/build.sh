#!/usr/bin/env bash
# build.sh ARCHIVE: builds anchorline:armv7 and saves it for `docker load`.
# It uses Docker where an engine answers, and buildah elsewhere. PYTHON must have the demo scene installed.
here=$(cd "$(dirname "$0")" && pwd)
source "$here/../hardware/common.sh"
tag=anchorline:armv7
docker info >/dev/null 2>&1 && builder=docker || builder=buildah
need "${BOARD_TOOLS[@]}" qemu-arm-static:qemu-user-static "$builder:$builder"
mkdir -p "$(dirname "$1")"
archive=$(realpath "$1")
root=$(rootfs python3-pil python3-charset-normalizer)
app=$(application)

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
context=$work/context
home=$context/anchorline
mkdir -p "$home/tensorly/datasets/data" "$context"/volumes/{store,results}
cp -a "$root" "$context/rootfs"
rm -r "$context"/rootfs/packages "$context"/rootfs/usr/lib/{arm-linux-gnueabihf/gconv,python3/dist-packages/scipy/{misc,optimize,signal,stats}}
mkdir -p "$context"/rootfs/{input,tmp}
cp "$(command -v qemu-arm-static)" "$here/Dockerfile" "$context"
printf 'root:x:0:0::/:/bin/false\nanchorline:x:1000:1000::/store:/bin/false\n' >"$context/passwd"
printf 'root:x:0:\nanchorline:x:1000:\n' >"$context/group"

cp -r "$app/flight_app" "$here/entrypoint.py" "$home"
tar -C "$here/.." --exclude=__pycache__ -c ground_sim | tar -x -C "$home"
sed 's|/var/lib/anchorline|/store|; s|"command.key"|"/store/command.key"|' "$HARDWARE/bundle/payload.toml" >"$home/payload.toml"
(cd "$here/.." && "${PYTHON:-python3}" -c '
import shutil, sys
from pathlib import Path
from ground_sim.inputs import indian_pines
for path in indian_pines.paths():
    shutil.copy(path, sys.argv[1])
Path(sys.argv[1], "CREDIT").write_text(indian_pines.CREDIT + "\n")' "$home/tensorly/datasets/data")
precompile "$root" "$home"
chmod -R a+rX "$context"
# Whatever --user says, these folders, and volumes that Docker makes from them, are writable.
chmod 1777 "$context"/volumes/* "$context/rootfs/tmp"

rm -f "$archive"
if [[ $builder == docker ]]; then
    docker build --tag "$tag" "$context"
    docker save --output "$archive" "$tag"
else
    buildah=(buildah --root "$work/images" --runroot "$work/run" --storage-driver vfs)
    "${buildah[@]}" bud --quiet --isolation chroot --pull-never --format docker --tag "$tag" "$context" >/dev/null
    "${buildah[@]}" push --quiet "$tag" "docker-archive:$archive:$tag"
    "${buildah[@]}" rmi --all >/dev/null
fi
wc -c "$archive"
