"""Coverage-guided fuzzing with atheris: python -m tests.fuzz TARGET SECONDS

An input that breaks a target is saved in tests/fuzz/found/, where test_found.py replays it.
"""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris

# An editable install's own finder would load the packages past the instrumentation.
sys.meta_path[:] = [finder for finder in sys.meta_path if "ScikitBuild" not in type(finder).__name__]
with atheris.instrument_imports(include=["flight_app", "ground_sim"]):
    from flight_app import InputError
    from tests.fuzz import targets

name, seconds = sys.argv[1:]
target, found = getattr(targets, name), Path(__file__).with_name("found")


def attempt(data):
    with suppress(InputError):
        target(data)


with tempfile.TemporaryDirectory() as corpus:
    for number, seed in enumerate(targets.SEEDS[target]):
        Path(corpus, str(number)).write_bytes(seed)
    found.mkdir(exist_ok=True)
    atheris.Setup(
        [sys.argv[0], corpus, f"-max_total_time={seconds}", "-timeout=10", f"-artifact_prefix={found}/{name}-"], attempt
    )
    atheris.Fuzz()
