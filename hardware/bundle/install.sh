#!/bin/sh
# Installs Anchorline in /opt/anchorline, and starts it under systemd. Needs only sh, tar and sha256sum.
# An existing configuration, key and store are kept. With a folder as its argument it installs the files
# there, and touches nothing else.
set -eu
umask 022
home=${1:-/opt/anchorline}
mkdir -p "$home"
home=$(cd "$home" && pwd)
cd "$(dirname "$0")"
sha256sum -c SHA256SUMS >/dev/null || { echo "The bundle is damaged: copy it again." >&2; exit 1; }

[ $# -gt 0 ] || systemctl stop anchorline 2>/dev/null || true
rm -rf "$home/runtime.new" && cp -a runtime "$home/runtime.new"
rm -rf "$home/runtime" && mv "$home/runtime.new" "$home/runtime"
cp -a bin "$home/"
chmod -R a+rX "$home/runtime" "$home/bin" # they may have come from a FAT card
chmod a+x "$home"/bin/* "$home/runtime/lib/ld-linux-armhf.so.3"
"$home/bin/anchorline-update" anchorline-update.tar.gz
# An earlier release may need more than this runtime holds, and must then not be rolled back to.
if [ -e "$home/previous" ] && ! ANCHORLINE_RELEASE=$home/previous "$home/bin/python" -c 'import flight_app.payload.loop' 2>/dev/null; then
    rm "$home/previous"
    echo "The earlier release cannot run on this runtime. To go back, install its own bundle."
fi
[ $# -eq 0 ] || exit 0

if ! id anchorline >/dev/null 2>&1; then
    useradd --system --user-group --no-create-home --shell /bin/false anchorline 2>/dev/null ||
        { addgroup -S anchorline && adduser -S -H -G anchorline -s /bin/false anchorline; }
fi
mkdir -p /etc/anchorline /var/lib/anchorline
[ -e /etc/anchorline/payload.toml ] || cp payload.toml /etc/anchorline/
if [ ! -e /etc/anchorline/command.key ]; then
    "$home/bin/anchorline-flight" --config /etc/anchorline/payload.toml --new-key
fi
chown anchorline /etc/anchorline/command.key /var/lib/anchorline

if [ -d /run/systemd/system ]; then
    cp anchorline.service /etc/systemd/system/
    systemctl daemon-reload
    systemctl enable --now anchorline
    echo "Anchorline is running."
else
    echo "There is no systemd. Have your init run this as the user anchorline, and restart it when it ends:"
    echo "  $home/bin/anchorline-flight --config /etc/anchorline/payload.toml"
fi
