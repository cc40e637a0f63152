import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # before numpy loads
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or hundreds of child processes would each compile the sources

from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, max_examples=60, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The public test data; see docs/development.md."""
    if not (folder := os.environ.get("ANCHORLINE_DATA")):
        pytest.skip("it needs the public test data, and ANCHORLINE_DATA is not set")
    assert Path(folder).is_dir(), f"ANCHORLINE_DATA is {folder}, which is not a folder"
    return Path(folder)
