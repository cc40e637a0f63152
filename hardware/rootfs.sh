#!/usr/bin/env bash
# rootfs.sh "PACKAGES" FOLDER: unpacks Debian's armhf packages, from this machine's own apt sources.
# It needs no root, chroot or binfmt.
source "$(dirname "$0")/common.sh"
read -ra packages <<<"$1"
root=$2

echo "Fetching armhf packages, once: ${packages[*]}"
# apt's lists name the mirror, so they stay out of the result.
state=$(mktemp -d)
trap 'rm -rf "$state"' EXIT
mkdir -p "$state"/{lists/partial,cache/archives/partial}
touch "$state/status"
apt=(apt-get -qq -o APT::Architecture=armhf -o APT::Architectures=armhf -o Dir::State="$state"
     -o Dir::State::Lists="$state/lists" -o Dir::State::Status="$state/status" -o Dir::Cache="$state/cache"
     -o Debug::NoLocking=1 -o Acquire::Retries=3 -o APT::Sandbox::User="$(id -un)")
"${apt[@]}" update
"${apt[@]}" install --download-only --no-install-recommends --yes "${packages[@]}"
mkdir "$root/packages"
for archive in "$state"/cache/archives/*.deb; do
    # Each package's version, then its files, for the bundle's manifest.
    listing=$root/packages/$(dpkg-deb --field "$archive" Package)
    dpkg-deb --field "$archive" Version >"$listing"
    dpkg-deb --fsys-tarfile "$archive" | tar -xv --keep-directory-symlink -C "$root" >>"$listing"
done

# An absolute link would lead out of the folder, to the host's file.
find "$root" -type l -lname '/*' -print0 | while IFS= read -rd '' link; do
    ln -sfnr "$root$(readlink "$link")" "$link"
done
# Licences stay; manuals go.
rm -rf "$root"/usr/share/{man,info,locale,lintian}
find "$root/usr/share/doc" ! -type d ! -type l ! -name copyright -delete

[[ " ${packages[*]} " == *" python3 "* ]] || exit 0
if [[ ! -e $root/usr/bin/python3.11 ]]; then
    echo "The board runs Debian 12's Python 3.11, which this machine's apt sources do not offer." >&2
    exit 1
fi
# What the packages' install scripts would have done.
for library in libblas.so.3 liblapack.so.3 libopenblas.so.0; do
    ln -sf "openblas-pthread/$library" "$root/usr/lib/arm-linux-gnueabihf/$library"
done
find "$root"/usr/lib/python3/dist-packages/{numpy,scipy,zmq,psutil} -name tests -prune -exec rm -rf {} +
precompile "$root" "$root"/usr/lib/python3{,.11}
