import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # before numpy loads
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or hundreds of child processes would each compile the sources

from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.tools import unavailable

settings.register_profile(
    "seeded", derandomize=True, max_examples=60, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The public test data; see docs/development.md."""
    folder = os.environ.get("ANCHORLINE_DATA")
    if not folder or not Path(folder).is_dir():
        unavailable("ANCHORLINE_DATA does not name the folder of public test data")
    return Path(folder)
