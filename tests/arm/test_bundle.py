"""The bundle, installed as docs/deployment.md says on a whole emulated board, where limits are real.

ANCHORLINE_NOMINAL=1 flies the synthetic nominal capture in place of a small one, and prints the peak memory.
It then goes on to an update that fails only as a service, and to a frozen payload, whose restarts take minutes.
"""

import os
import re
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
from ground_sim.station.session import Link, Session
from ground_sim.studies.bench import cubes
from tests.support.commandline import eventually
from tests.support.scenes import analyst, fields
from tests.support.tools import ROOT, free_ports, need

pytestmark = pytest.mark.xdist_group("bundle")

RUN = """
set -e
trap 'echo "== ended with $?"; journalctl -u anchorline -n 30 --no-pager; echo "== end"' EXIT
command -v python3 cc && exit 1
sha256sum -c SHA256SUMS
tar xzf anchorline-bundle.tar.gz
anchorline-bundle/install.sh
sed -i 's/127.0.0.1/10.0.2.15/' /etc/anchorline/payload.toml # the emulated board's end of the forwarded ports
systemctl restart anchorline
echo "== key $(cat /etc/anchorline/command.key)"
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

    wrong_maps = "classifier/propagation.py", "result[order] = verdict", "result[order] = 1"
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
    if in_full := os.environ.get("ANCHORLINE_NOMINAL"):
        scene = cubes.make(tmp_path, "nominal")
        cube, truth = np.load(scene.cube), np.load(scene.truth)
    (files := tmp_path / "files").mkdir()
    for path in dist.iterdir():
        os.link(path, files / path.name)
    # It passes its self-test, and fails only as a service.
    altered_update(dist, tmp_path / "stillborn.tar.gz", "payload/loop.py", "= Reports(", "= Retorts(").rename(
        files / "stillborn.tar.gz"
    )
    (files / "run.sh").write_text(RUN)
    ports, console = free_ports(3), tmp_path / "console"
    frames, *link = (f"tcp://127.0.0.1:{port}" for port in ports)

    def said(start):
        def found():
            text = console.read_text(errors="replace")
            assert "== end\n" not in text and board.poll() is None, text[-4000:]
            return re.search(f"== {start}(.*)\n", text)

        return eventually(found, 600)[1].strip()

    def go_on():
        board.stdin.write(b"\n")
        board.stdin.flush()

    command = [ROOT / "hardware" / "arm-system.sh", files, *map(str, ports)]
    with console.open("w") as log, subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log) as board:
        try:
            with closing(Session(Link(*link, bytes.fromhex(said("key"))), timeout=180)) as session:
                assert int(said("limit")) == 112 * 2**20
                session.command(d.SET_PARAMETER, parameter="classes", value=int(truth.max()))
                session.command(d.SET_PARAMETER, parameter="sensor_timeout", value=60_000)
                sensor.replay(from_array(cube), frames)
                session.wait_for_housekeeping(lambda now: now["newest_run"] and session.is_settled(now))
                pixels = rebuild(session.archive, session.archive.captures()[0]).anchors[:, :2]
                session.send_labels(1, labels := np.column_stack([pixels, analyst(truth)(pixels)]), {})
                last = session.wait_for_housekeeping(session.is_settled)
                flown = rebuild(session.archive, session.archive.captures()[0]).labels
                print(f"peak resident memory on the board: {last['peak_memory'] / 1024:.1f} MiB")
                assert (flown == classify(cube, labels=labels).labels).mean() >= 0.995
                assert last["boots"] == 2
                go_on()
                assert said("killed") == "oom_kill 0"
                if not in_full:
                    return
                assert said("rolled back") == ", and active"
                boots = session.wait_for_housekeeping(lambda now: now["boots"] > 2)["boots"]
                go_on()
                said("frozen")  # only the watchdog can bring it back
                session.wait_for_housekeeping(lambda now: now["boots"] > boots and now["healthy"] == "yes")
        finally:
            board.kill()
