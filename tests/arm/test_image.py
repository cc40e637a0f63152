"""The image, as loaded from its archive and run by buildah with the entry point and user that it declares."""

import json
import os
import re
import subprocess
import sys
import tarfile
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal

from ground_sim.simulation.whole_board import free_ports
from tests.support.commandline import eventually, map_in, report, succeed
from tests.support.scenes import fields, some_labels, write_labels
from tests.support.tools import ROOT, need, unavailable

pytestmark = pytest.mark.xdist_group("bundle")
CUBE, TRUTH = fields()


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    need("buildah", "qemu-arm-static")
    if os.geteuid():
        unavailable("running the image under buildah needs root")
    folder = tmp_path_factory.mktemp("image")
    archive = folder / "anchorline-armv7.tar"
    subprocess.run([ROOT / "docker" / "build.sh", archive], env=os.environ | {"PYTHON": sys.executable}, check=True)
    buildah = ["buildah", "--root", folder / "images", "--runroot", folder / "run", "--storage-driver", "vfs"]
    container = subprocess.check_output([*buildah, "from", "--quiet", f"docker-archive:{archive}"], text=True).strip()
    config = json.loads(subprocess.check_output([*buildah, "inspect", container]))["OCIv1"]["config"]

    def start(volumes, *arguments):
        mounts = [f"--volume={outside}:{inside}" for inside, outside in volumes.items()]
        return subprocess.Popen(
            [*buildah, "run", "--isolation", "chroot", *mounts, container, "--", *config["Entrypoint"], *arguments]
        )

    yield SimpleNamespace(archive=archive, config=config, start=start)
    subprocess.run([*buildah, "rm", "--all"], check=True, capture_output=True)


def volume(folder):
    folder.mkdir()
    os.chown(folder, 1000, 1000)
    return folder


def emulated(run, mark):
    """The ARM process with `mark` among its arguments, once there is one, and its user."""

    def find():
        for child in psutil.Process(run.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                if child.name().startswith("qemu-arm") and mark in child.cmdline():
                    return child, child.uids().real
        return None

    return eventually(find, 300)


def test_the_archive_is_small_and_holds_no_key_and_no_mirror(image):
    sources = subprocess.check_output(["apt-get", "indextargets", "--format", "$(REPO_URI)"], text=True)
    mirrors = {found.encode() for found in re.findall(r"//(?:[^/@]*@)?([^/:]+)", sources)} - {b"deb.debian.org"}
    assert image.archive.stat().st_size <= 220e6
    assert image.config["User"] == "1000:1000"
    with tarfile.open(image.archive) as archive:
        (manifest,) = json.load(archive.extractfile("manifest.json"))
        assert manifest["RepoTags"][0].endswith("anchorline:armv7")
        for layer in manifest["Layers"]:
            names = tarfile.open(fileobj=archive.extractfile(layer)).getnames()  # noqa: SIM115
            assert [name for name in names if re.search(r"\.(key|pem|key_secret)$|apt/(lists|sources)", name)] == []
    content = image.archive.read_bytes()
    assert [mirror for mirror in mirrors if b"//" + mirror in content] == []
    assert b"-----BEGIN PRIVATE KEY-----\n" not in content


def test_with_a_results_volume_and_nothing_else_it_plays_the_demo(image, tmp_path):
    with image.start({"/results": volume(tmp_path / "results")}) as run:
        three = dict(emulated(run, mark) for mark in (image.config["Entrypoint"][-1], "flight_app", "sensor"))
        assert list(three.values()) == [1000] * 3
        assert run.wait() == 0
    assert report(tmp_path / "results")["accuracy"]["overall"] >= 0.93


def test_it_plays_a_mounted_cube(image, tmp_path):
    np.save(volume(tmp_path / "input") / "scene.npy", CUBE)
    write_labels(tmp_path / "input" / "labels.csv", some_labels(TRUTH))
    assert image.start({"/input": tmp_path / "input", "/results": volume(tmp_path / "results")}).wait() == 0
    assert_array_equal(map_in(tmp_path / "results"), TRUTH)


def test_the_host_drives_the_payload_inside(image, tmp_path):
    """As compose.yaml runs it, with a mounted configuration and the store on the image's own volume."""
    config = volume(tmp_path / "config") / "payload.toml"
    text = (ROOT / "docker" / "compose-payload.toml").read_text()
    for usual, port in enumerate(free_ports(3), 5570):
        text = text.replace(f"0.0.0.0:{usual}", f"127.0.0.1:{port}")
    assert "0.0.0.0" not in text
    config.write_text(text)
    np.save(tmp_path / "cube.npy", CUBE)
    with image.start({"/config": config.parent}, "payload", "--config", "/config/payload.toml") as run:
        payload, _ = emulated(run, "payload")
        try:
            store = Path(f"/proc/{payload.pid}/root/store")
            eventually(lambda: (store / "lock").exists())
            link = ["--config", config, "--key", store / "command.key", "--timeout", 60]
            succeed("send", *link, "ping")
            succeed("sensor", tmp_path / "cube.npy", "--config", config)
            eventually(lambda: "lines_stored=48" in succeed("send", *link, "list-captures"))
            succeed("send", *link, "labels", 1, write_labels(tmp_path / "labels.csv", some_labels(TRUTH)))
            succeed("station", *link, "--until-idle", "--out", tmp_path / "pass")
            assert " /store " in Path(f"/proc/{payload.pid}/mountinfo").read_text()
            assert {path.stat().st_uid for path in store.rglob("*")} == {1000}
        finally:
            payload.terminate()
        assert run.wait() == 0
    assert_array_equal(map_in(tmp_path / "pass" / "capture-1-run-2"), TRUTH)
