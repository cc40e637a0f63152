from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.commandline import succeed
from tests.support.scenes import fields, some_labels, write_labels


@pytest.fixture(scope="session")
def scene(tmp_path_factory):
    """Noisy enough that a map depends on every step of the pipeline."""
    folder = tmp_path_factory.mktemp("scene")
    cube, truth = fields(lines=100, noise=450)
    np.save(folder / "cube.npy", cube)
    np.save(folder / "truth.npy", truth)
    labels = write_labels(folder / "labels.csv", some_labels(truth))
    return SimpleNamespace(
        cube=cube, truth=truth, file=folder / "cube.npy", truth_file=folder / "truth.npy", labels=labels
    )


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    return SimpleNamespace(printed=succeed("demo", "--out", folder), folder=folder)
