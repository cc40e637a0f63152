"""The bundle, used as docs/deployment.md says on a whole emulated board, where limits are real.

ANCHORLINE_LONG=1 goes on to an update that fails only as a service, and to a frozen payload. That takes minutes.
"""

import gzip
import os
import subprocess
import tarfile
from contextlib import closing

import numpy as np
import pytest

from flight_app import classify
from flight_app.inputs.cube import from_array
from flight_app.protocol import dictionary as d
from ground_sim.results.outcome import rebuild
from ground_sim.simulation import sensor
from ground_sim.simulation.light import in_new_light
from ground_sim.simulation.whole_board import INSTALL, WholeBoard
from ground_sim.station.session import Session
from ground_sim.studies.bench.cubes import as_hypso_folder
from tests.support.commandline import map_in, succeed
from tests.support.scenes import analyst, fields
from tests.support.tools import ROOT, need

pytestmark = pytest.mark.xdist_group("bundle")

# A FAT card has no links and no owners, and this one is mounted so that no file on it is executable.
RUN = f"""
command -v python3 cc && exit 1
sha256sum -c SHA256SUMS
truncate -s 200M card.img && mkdosfs card.img && mkdir /card && chmod 1777 /tmp
mount -t vfat -o loop,fmask=0111,dmask=0,quiet card.img /card
tar xzf anchorline-bundle.tar.gz -C /card && cp -r capture model.bin /card
echo 'operator:x:500:500::/:/bin/sh' >>/etc/passwd
su operator -c 'cd /card && sh anchorline-bundle/bin/anchorline-flight --process capture --out result --model model.bin'
for name in labels downlink; do echo "== $name $(gzip </card/result/$name.bin | od -An -v -tx1 | tr -d ' \\n')"; done
umount /card
tar xzf anchorline-bundle.tar.gz
{INSTALL}
echo "== limit $(cat /sys/fs/cgroup/system.slice/anchorline.service/memory.max)"
read -r _ </dev/console
echo "== killed $(grep oom_kill /sys/fs/cgroup/system.slice/anchorline.service/memory.events | head -n 1)"
first=$(readlink /opt/anchorline/current)
/opt/anchorline/bin/anchorline-update stillborn.tar.gz && exit 1
[ "$(readlink /opt/anchorline/current)" = "$first" ]
echo "== rolled back, and $(systemctl is-active anchorline)"
read -r _ </dev/console
systemctl kill --signal=STOP anchorline
echo "== frozen"
read -r _ </dev/console
"""


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    need("zopfli")
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run([ROOT / "hardware" / "bundle.sh", folder], check=True)
    return folder


def altered_update(dist, path, file, old, new, checksums=True):
    with tarfile.open(dist / "anchorline-update.tar.gz") as archive:
        archive.extractall(folder := path.with_name(f"{path.name}.files"), filter="data")
    (release,) = folder.iterdir()
    source = release / "flight_app" / file
    assert old in source.read_text()
    source.write_text(source.read_text().replace(old, new))
    if checksums:
        subprocess.run("find flight_app -type f | xargs sha256sum >SHA256SUMS", shell=True, cwd=release, check=True)
    with tarfile.open(path, "w:gz") as archive:
        archive.add(release, path.name.split(".")[0])
    return path


def test_the_bundle_is_small_has_no_link_and_names_every_licence(dist):
    assert (dist / "anchorline-bundle.tar.gz").stat().st_size <= 26_000_000
    with tarfile.open(dist / "anchorline-bundle.tar.gz") as archive:
        members = archive.getmembers()
        manifest = archive.extractfile("anchorline-bundle/MANIFEST.txt").read().decode()
    names = [member.name for member in members]
    assert all(member.isfile() or member.isdir() for member in members)
    assert len({name.casefold() for name in names}) == len(names) and not set("".join(names)) & set('"*:<>?\\|')
    packages = {row.split()[0]: row.split()[1:] for row in manifest.split("\n\n")[0].splitlines()[2:]}
    assert {"python3-numpy", "python3.11-minimal", "libc6"} <= set(packages)
    assert all(len(rest) >= 2 and f"anchorline-bundle/licences/{name}.txt" in names for name, rest in packages.items())


def test_updates_install_beside_the_old_release_and_broken_ones_roll_back(dist, tmp_path):
    def run(*command):
        environment = os.environ | {"ANCHORLINE_EMULATOR": "qemu-arm -cpu cortex-a9"}
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    def version():
        return run(home / "bin" / "anchorline-flight", "--version").stdout.strip()

    assert (dist / "anchorline-update.tar.gz").stat().st_size <= 300_000
    subprocess.run(["tar", "xzf", dist / "anchorline-bundle.tar.gz"], cwd=tmp_path, check=True)
    installed = run(tmp_path / "anchorline-bundle" / "install.sh", home := tmp_path / "home")
    assert installed.returncode == 0, installed.stderr
    update, first = home / "bin" / "anchorline-update", version()

    wrong_maps = "classifier/propagation/propagator.py", "return Slice(verdicts,", "return Slice(verdicts * 0 + 1,"
    for name, checksums, reason in (("wrong", True, "fails its self-test"), ("damaged", False, "fails its checksums")):
        broken = run(update, altered_update(dist, tmp_path / f"{name}.tar.gz", *wrong_maps, checksums))
        assert (broken.returncode, reason in broken.stderr, version()) == (1, True, first)
    assert run(update, altered_update(dist, tmp_path / "good.tar.gz", "__init__.py", first, "9.9")).returncode == 0
    assert (version(), len(list((home / "releases").iterdir()))) == ("9.9", 2)
    assert run(update, "--roll-back").returncode == 0
    assert version() == first


def test_the_whole_board(dist, tmp_path):
    need("qemu-system-arm", "cpio")
    cube, truth = fields(lines=100, samples=120, bands=40)
    (files := tmp_path / "files").mkdir()
    for path in dist.iterdir():
        os.link(path, files / path.name)
    as_hypso_folder(in_new_light(from_array(cube), 1), files / "capture")
    (files / "model.bin").write_bytes(classify(cube, labels=analyst(truth)).model)
    # It passes its self-test, and fails only as a service.
    altered_update(dist, tmp_path / "stillborn.tar.gz", "payload/loop.py", "= Reports(", "= Retorts(").rename(
        files / "stillborn.tar.gz"
    )
    with closing(WholeBoard(files, RUN)) as board:
        labels, downlink = (gzip.decompress(bytes.fromhex(board.said(name))) for name in ("labels", "downlink"))
        (tmp_path / "downlink.bin").write_bytes(downlink)
        succeed("decode", tmp_path / "downlink.bin", "--out", tmp_path / "decoded")
        succeed("classify", files / "capture", "--model", files / "model.bin", "--out", tmp_path / "ground")
        assert map_in(tmp_path / "decoded").tobytes() == labels
        assert (map_in(tmp_path / "decoded") == map_in(tmp_path / "ground")).mean() >= 0.995
        assert (map_in(tmp_path / "decoded") == truth).mean() > 0.9

        with closing(Session(board.link(), timeout=180)) as session:
            assert int(board.said("limit")) == 112 * 2**20
            session.command(d.SET_PARAMETER, parameter="classes", value=int(truth.max()))
            session.command(d.SET_PARAMETER, parameter="sensor_timeout", value=60_000)
            sensor.replay(from_array(cube), board.frames)
            session.wait_for_housekeeping(lambda now: now["newest_run"] and session.is_settled(now))
            pixels = rebuild(session.mission, session.mission.captures()[0]).anchors[:, :2]
            session.send_labels(1, labels := np.column_stack([pixels, analyst(truth)(pixels)]), {})
            last = session.wait_for_housekeeping(session.is_settled)
            flown = rebuild(session.mission, session.mission.captures()[0]).labels
            assert (flown == classify(cube, labels=labels).labels).mean() >= 0.995
            assert last["boots"] == 2
            board.go_on()
            assert board.said("killed") == "oom_kill 0"
            if not os.environ.get("ANCHORLINE_LONG"):
                return
            assert board.said("rolled back") == ", and active"
            boots = session.wait_for_housekeeping(lambda now: now["boots"] > 2)["boots"]
            board.go_on()
            board.said("frozen")  # only the watchdog can bring it back
            session.wait_for_housekeeping(lambda now: now["boots"] > boots and now["healthy"] == "yes")
