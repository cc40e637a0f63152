#!/usr/bin/env bash
# arm-system.sh FILES PORT PORT PORT
# Boots a whole emulated board: two Cortex-A9 cores, 256 MiB, Debian's kernel, systemd and BusyBox, no Python.
# The folder FILES becomes /root, and /root/run.sh runs at boot with its output on the console.
# The board's ports 5570 to 5572 are forwarded from those three on 127.0.0.1; it can reach nothing itself.
source "$(dirname "$0")/common.sh"
PATH=$PATH:/usr/sbin:/sbin
need qemu-system-arm:qemu-system-arm mke2fs:e2fsprogs cpio:cpio apt-get:apt dpkg-deb:dpkg
files=$1
work=$files.system
system=$(unpacked linux-image-armmp busybox-static systemd)
rm -rf "$work"
mkdir -p "$work"/{initramfs/{bin,dev,root,modules},disk}

# The initramfs loads the drivers for the disk and for a FAT card, in this order, and hands over to it.
modules="virtio virtio_ring virtio_mmio virtio_blk virtio-rng failover net_failover virtio_net
         crc16 crc32c_generic mbcache jbd2 ext4 loop fat vfat nls_cp437 nls_ascii nls_utf8"
for module in $modules; do find "$system/lib/modules" -name "$module.ko" -exec cp {} "$work/initramfs/modules" \;; done
cp "$system/bin/busybox" "$work/initramfs/bin"
cat >"$work/initramfs/init" <<END
#!/bin/busybox sh
busybox mount -t devtmpfs none /dev
for module in $(echo $modules); do [ ! -e /modules/\$module.ko ] || busybox insmod /modules/\$module.ko; done
busybox ifconfig eth0 10.0.2.15 netmask 255.255.255.0 up
busybox mount -t ext4 /dev/vda /root
busybox chroot /root /bin/busybox --install -s /bin
exec busybox switch_root /root /lib/systemd/systemd --unit=run.service
END
chmod +x "$work/initramfs/init"
(cd "$work/initramfs" && find . | cpio --quiet -o -H newc) >"$work/initramfs.cpio"

disk=$work/disk
tar -C "$system" --exclude=./{boot,lib/modules,usr/lib/linux-image*} -c . | tar -x -C "$disk"
mkdir -p "$disk"/{dev,proc,sys,run,tmp,root,var/tmp,var/log,etc/systemd/system}
cp -r "$files"/. "$disk/root"
echo 'root:x:0:0::/root:/bin/sh' >"$disk/etc/passwd"
echo 'root:x:0:' >"$disk/etc/group"
echo 0123456789abcdef0123456789abcdef >"$disk/etc/machine-id"
cat >"$disk/etc/systemd/system/run.service" <<END
[Service]
WorkingDirectory=/root
ExecStart=/bin/sh run.sh
StandardOutput=tty
TTYPath=/dev/console
END
mke2fs -q -t ext4 -d "$disk" "$work/disk.img" 2G >&2
rm -rf "$disk"

forwards=hostfwd=tcp:127.0.0.1:$2-:5570,hostfwd=tcp:127.0.0.1:$3-:5571,hostfwd=tcp:127.0.0.1:$4-:5572
exec qemu-system-arm -M vexpress-a9 -smp 2 -m 256 -display none -monitor none -serial stdio -no-reboot \
    -audiodev none,id=mute -global pl041.audiodev=mute \
    -kernel "$system"/boot/vmlinuz-* -dtb "$system"/usr/lib/linux-image-*/vexpress-v2p-ca9.dtb \
    -initrd "$work/initramfs.cpio" -append "console=ttyAMA0 quiet panic=-1" \
    -drive "file=$work/disk.img,format=raw,if=none,id=disk,cache=unsafe" -device virtio-blk-device,drive=disk \
    -netdev "user,id=link,restrict=on,$forwards" -device virtio-net-device,netdev=link -device virtio-rng-device
