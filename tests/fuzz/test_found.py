from contextlib import suppress
from pathlib import Path

import pytest

from flight_app import InputError
from tests.fuzz import targets


@pytest.mark.parametrize("target", targets.SEEDS, ids=lambda target: target.__name__)
def test_the_seeds_get_past_the_checksums_and_old_finds_stay_mended(target):
    target(targets.SEEDS[target][0])
    for path in Path(__file__).with_name("found").glob(f"{target.__name__}-*"):
        with suppress(InputError):
            target(path.read_bytes())
