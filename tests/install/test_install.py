"""What `pip install` gives works away from the checkout."""

import subprocess
import sys

from tests.support.commandline import report
from tests.support.tools import ROOT, need


def test_the_demo_runs_from_a_new_environment(tmp_path):
    need("git")
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    tools = tmp_path / "venv" / "bin"
    subprocess.run(
        [tools / "pip", "install", "--quiet", "--no-compile", f"git+file://{ROOT}"], check=True, cwd=tmp_path
    )
    subprocess.run([tools / "anchorline", "demo"], check=True, cwd=tmp_path)
    assert report(tmp_path / "out" / "demo")["accuracy"]["overall"] >= 0.93

    need("qemu-arm", "arm-linux-gnueabihf-gcc")
    (launcher,) = (tmp_path / "venv").glob("lib/*/site-packages/ground_sim/_board/hardware/arm-python.sh")
    on_board = (
        "import subprocess; from ground_sim.simulation.board import arm_python;"
        "subprocess.run([*arm_python(), '-m', 'flight_app', '--self-test'])"
    )
    assert launcher.exists()
    assert "self-test passed" in subprocess.check_output([tools / "python", "-c", on_board], cwd=tmp_path, text=True)
