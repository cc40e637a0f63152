"""What `pip install` gives works away from the checkout."""

import json
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.commandline import map_in, report
from tests.support.scenes import fields
from tests.support.tools import ROOT, need

URL = f"git+file://{ROOT}"


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """One for both ways of installing, since the dependencies take most of the time."""
    need("git")
    folder = tmp_path_factory.mktemp("installed")
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    return folder / "venv"


@pytest.fixture(scope="module", params=["git URL", "wheel"])
def tools(request, environment):
    def pip(*words):
        subprocess.run([environment / "bin/pip", "--quiet", *words], check=True, cwd=environment.parent)

    if request.param == "wheel":
        pip("wheel", "--no-deps", "--wheel-dir", "wheels", URL)
    (source,) = environment.parent.glob("wheels/*.whl") if request.param == "wheel" else [URL]
    pip("install", "--no-compile", source)
    yield environment / "bin"
    pip("uninstall", "--yes", "anchorline")


def test_it_trains_validates_classifies_and_places(tools, tmp_path):
    for seed, name in enumerate(("first", "second", "next")):
        cube, truth = fields(seed=seed)
        np.save(tmp_path / f"{name}.npy", cube)
    np.save(tmp_path / "truth.npy", truth)
    (tmp_path / "rules.txt").write_text("more than 60 % class 1: cube may go")
    (tmp_path / "points.csv").write_text("line,sample,latitude,longitude\n0,0,63,9\n0,36,63,9.2\n47,0,62.9,9\n")
    for words in (
        "train first.npy second.npy --labels truth.npy truth.npy --out trained",
        "validate trained/model.bin next.npy --truths truth.npy --rules rules.txt --out review",
        "classify next.npy --model trained/model.bin --out map",
        "place map points.csv",
    ):
        subprocess.run([tools / "anchorline", *words.split()], check=True, cwd=tmp_path)
    validation = json.loads((tmp_path / "review/validation.json").read_bytes())
    assert (validation["should_be_kept"], validation["wrongly_released"]) == (1, 0)
    assert validation["model_checksum"] == report(tmp_path / "map")["model_checksum"]
    assert validation["accuracy"]["overall"] >= 0.99 and (map_in(tmp_path / "map") == truth).mean() >= 0.99
    assert_allclose(report(tmp_path / "map")["capture"]["place"], [62.95, 9.1], atol=1e-3)


@pytest.mark.parametrize("tools", ["git URL"], indirect=True)
def test_the_demo_runs_and_so_does_the_emulated_board(tools, tmp_path):
    subprocess.run([tools / "anchorline", "demo"], check=True, cwd=tmp_path)
    assert report(tmp_path / "out" / "demo")["accuracy"]["overall"] >= 0.93

    need("qemu-arm", "arm-linux-gnueabihf-gcc")
    (launcher,) = tools.parent.glob("lib/*/site-packages/ground_sim/_board/hardware/arm-python.sh")
    on_board = (
        "import subprocess; from ground_sim.simulation.board import arm_python;"
        "subprocess.run([*arm_python(), '-m', 'flight_app', '--self-test'])"
    )
    assert launcher.exists()
    assert "self-test passed" in subprocess.check_output([tools / "python", "-c", on_board], cwd=tmp_path, text=True)
