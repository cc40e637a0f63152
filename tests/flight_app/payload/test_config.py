from contextlib import suppress

import pytest
from hypothesis import given

from flight_app import InputError
from flight_app.payload.config import create_key, load_config, read_key
from tests.support.messages import mutated

TEXT = """# Trøndelag
[store]
directory = "data"
[link]
commands = "ipc://up"
[parameters]
theta = 2000
mode = "live"
"""


def load(folder, data):
    (folder / "payload.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_config(folder / "payload.toml")


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("2000", '"2000"').replace("live", " Live"),
        TEXT.replace("2000", "2e3").replace("theta", "Theta").replace("[link]", "[LINK]").replace(" =", "\xa0="),
    ],
    ids=range(9),
)
def test_however_it_is_saved(tmp_path, data):
    config = load(tmp_path, data)
    assert (config.store, config.commands) == (tmp_path / "data", f"ipc://{tmp_path}/up")
    assert config.parameters == {"theta": 2000, "mode": "live"}
    assert config.telemetry.startswith("tcp://127.0.0.1:")


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (TEXT.replace("theta", "thetta"), "did you mean theta"),
        ("theta = 1", r"belongs in \[parameters\]"),
        (TEXT.replace("2000", "0"), "from 1 to 100000"),
        (TEXT.replace("2000", "true"), "theta is True"),
        (TEXT.replace("2000", "2.5"), "theta is 2.5"),
        (TEXT.replace("2000", "2.000"), "2.000"),
        (TEXT + "Theta = 3", "twice"),
        (TEXT.replace("ipc://up", "up:99"), "tcp://ADDRESS:PORT"),
        (TEXT.replace("data", "då").encode("cp1252"), "save the file as UTF-8"),
        (TEXT.replace('"live"', "live"), "line 8"),
        ("", "saved empty"),
        ("version = 2", "version is 2"),
        ("#" * 70_000, "limit"),
    ],
    ids=range(13),
)
def test_mistakes_are_named(tmp_path, data, reason):
    with pytest.raises(InputError, match=reason):
        load(tmp_path, data)


@given(mutated(TEXT.encode()))
def test_any_file_is_read_or_refused(tmp_path_factory, data):
    with suppress(InputError):
        assert set(load(tmp_path_factory.getbasetemp(), data).parameters) <= {"theta", "mode"}


def test_a_key_is_private_and_never_replaced(tmp_path):
    with pytest.raises(InputError, match="--new-key"):
        read_key(tmp_path / "key")
    assert create_key(tmp_path / "key") == read_key(tmp_path / "key") != create_key(tmp_path / "other")
    assert (tmp_path / "key").stat().st_mode & 0o077 == 0
    with pytest.raises(InputError, match="exists"):
        create_key(tmp_path / "key")
