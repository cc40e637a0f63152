import shutil

import pytest

from ground_sim.results import run_folders
from ground_sim.station.folder import open_mission
from tests.support.tools import ROOT


def test_a_run_whose_writing_is_interrupted_is_still_written(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    shutil.copy(ROOT / "tests/formats/1.3/station/downlink.bin", tmp_path)
    with open_mission(tmp_path) as (mission, _):
        with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
            patched.setattr(run_folders, "write_with_card", interrupt)
            list(run_folders.write_runs(mission, whole_only=False))
        (begun,) = (folder for folder in tmp_path.glob("capture-*") if not any(folder.iterdir()))
        list(run_folders.write_runs(mission, whole_only=False))
    assert (begun / "labels.npy").exists()
