import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from ground_sim.inputs import indian_pines
from tests.support.commandline import map_in, report, succeed
from tests.support.formats import as_envi
from tests.support.public import accuracy, scene, teach
from tests.support.scenes import fields, relit, some_labels, write_labels
from tests.support.tools import ROOT

pytestmark = pytest.mark.xdist_group("board")  # the classifier's tests take as long as the bundle and the image
HARDWARE = ROOT / "hardware"


@pytest.mark.parametrize(
    "which",
    [
        ["tests/flight_app/classifier"],
        pytest.param(
            ["tests/flight_app", "--ignore=tests/flight_app/classifier"], marks=pytest.mark.xdist_group("rest")
        ),
    ],
    ids=["classifier", "rest"],
)
def test_the_flight_tests_pass_on_the_boards_python(which):
    packages = ["python3-pytest", "python3-pytest-timeout", "python3-hypothesis"]
    board = subprocess.check_output([HARDWARE / "build.sh", *packages], text=True).strip()
    python = [HARDWARE / "arm-python.sh", "--board", board]
    identity = "import numpy, platform; print(platform.machine(), numpy.__version__, numpy.dtype(int))"
    assert subprocess.check_output([*python, "-c", identity], text=True).split() == ["armv7l", "1.24.2", "int32"]
    ran = subprocess.run(
        [*python, "-m", "pytest", "-q", "-p", "no:cacheprovider", *which],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stdout[-6000:] + ran.stderr[-2000:]


def test_the_board_agrees_with_the_host(tmp_path):
    cube, truth = (np.load(path)[:80] for path in indian_pines.paths())
    np.save(tmp_path / "cube.npy", cube[..., ::2])
    method = [tmp_path / "cube.npy", "--labels", write_labels(tmp_path / "labels.csv", some_labels(truth, each=5))]
    succeed("classify", *method, "--out", tmp_path / "host")
    succeed("simulate", *method, "--out", tmp_path / "arm", "--target", "qemu", "--count-instructions")
    assert (map_in(tmp_path / "arm") == map_in(tmp_path / "host")).mean() >= 0.995
    counted = report(tmp_path / "arm")
    assert counted["instructions"] == sum(counted["instructions_by_thread"]) > 1000 * truth.size


@pytest.mark.parametrize("city", ["hongkong_1", "beirut_1"])
def test_a_model_of_bordeaux_maps_other_cities_in_one_shot(data, city, tmp_path):
    (cube, truth), model = scene(data, city), tmp_path / "model.bin"
    model.write_bytes(teach(*scene(data, "bordeaux_1"), seed=300, anchors=40).model)
    arguments = "--process", as_envi(tmp_path / "cube", cube), "--model", model, "--out", tmp_path / "out"
    subprocess.run([HARDWARE / "arm-python.sh", "-m", "flight_app", *arguments], check=True)
    assert accuracy(np.fromfile(tmp_path / "out/labels.bin", np.uint8).reshape(truth.shape), truth) >= 0.95


def test_the_board_and_the_host_code_an_extract_to_the_same_bytes(tmp_path):
    cube, pieces = as_envi(tmp_path / "cube", np.load(indian_pines.paths()[0])[:70, :, ::2].astype("u2")), []
    (tmp_path / "rules.txt").write_text("otherwise: extract all within 3 counts")
    for python, out in ((HARDWARE / "arm-python.sh", tmp_path / "arm"), (sys.executable, tmp_path / "host")):
        arguments = "--process", cube, "--classes", "2", "--rules", tmp_path / "rules.txt", "--out", out
        subprocess.run([python, "-m", "flight_app", *arguments], check=True)
        succeed("decode", out, "--out", out / "decoded")
        pieces.append([path.read_bytes() for path in sorted(out.glob("decoded/extract/*.c123"))])
    assert pieces[0] == pieces[1] and len(pieces[0]) == 2


def test_missing_tools_are_named_by_their_packages(tmp_path):
    for tool in ("dirname", "cmake", "make", "cc", "apt-get", "dpkg-deb"):
        (tmp_path / tool).symlink_to(shutil.which(tool))
    ran = subprocess.run(
        [shutil.which("bash"), HARDWARE / "build.sh"],
        env=os.environ | {"PATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 1
    assert "apt-get install qemu-user gcc-arm-linux-gnueabihf libc6-dev-armhf-cross" in ran.stderr


def test_a_trained_model_is_flown_and_extended_on_the_board(tmp_path):
    (cube, truth), model = fields(noise=150), tmp_path / "model.bin"
    for name, array in {"first": cube, "second": relit(cube, 2), "next": relit(cube, 9), "truth": truth}.items():
        np.save(tmp_path / f"{name}.npy", array)
    taught, truths = [tmp_path / "first.npy", tmp_path / "second.npy"], [tmp_path / "truth.npy"] * 2
    succeed("train", *taught, "--labels", *truths, "--out", tmp_path)
    fly, labels = ["simulate", tmp_path / "next.npy", "--target", "qemu"], tmp_path / "labels.csv"
    succeed(*fly, "--model", model, "--out", tmp_path / "live")
    assert report(tmp_path / "live")["model_checksum"] in succeed("info", model)
    succeed(*fly, "--extend", model, "--labels", write_labels(labels, some_labels(truth)), "--out", tmp_path / "both")
    assert "of 3 captures" in succeed("info", tmp_path / "both/model.bin")
    assert min(accuracy(map_in(tmp_path / run), truth) for run in ("live", "both")) > 0.97
