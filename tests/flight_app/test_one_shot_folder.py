"""The folder of `--process`, killed at every step."""

import os
from pathlib import Path

import pytest

from flight_app.one_shot.folder import claiming, write_results
from tests.support.kills import kills

PLAIN = "labels.bin", "verdict.json", "downlink.bin"
WITHHOLDING = "withheld.bin", *PLAIN


def run(out, names=(), data=b""):
    """With no names, it fails on its capture."""
    with claiming(out):
        if names:
            write_results(out, {name: [data] for name in names})


def contents(out, pattern="*"):
    return {path.name: path.read_bytes() for path in out.glob(pattern)}


def kept(names, data):
    return {f"{name}.previous": data for name in names}


@pytest.mark.parametrize("old", [PLAIN, WITHHOLDING, PLAIN[:2]])  # in the last, downlink.bin was moved away to be sent
@pytest.mark.parametrize("new", [PLAIN, WITHHOLDING])
def test_two_kills_and_a_failure_leave_the_last_whole_result(old, new, tmp_path):
    (out := tmp_path / "out").mkdir()
    for name in old:
        (out / name).write_bytes(b"old")
    with kills(out) as killed:
        run(out, new, b"new")
    assert contents(out) == dict.fromkeys(new, b"new")
    for once in killed:
        shown = {name: data for name, data in contents(once, "[!.]*").items() if not name.endswith(".previous")}
        last = (new, b"new") if shown.get("downlink.bin") == b"new" else (old, b"old")
        assert "downlink.bin" not in shown or shown == dict.fromkeys(*last)
        with kills(once) as killed_again:
            run(once)
        for twice in killed_again:
            assert len(set(contents(twice, "*.previous").values())) <= 1
            run(twice)
            assert contents(twice) == kept(*last)


@pytest.mark.parametrize("failing", WITHHOLDING)
def test_a_rename_that_fails_leaves_only_the_earlier_result(failing, tmp_path, monkeypatch):
    run(tmp_path, PLAIN, b"old")
    rename = Path.rename
    monkeypatch.setattr(Path, "rename", lambda path, to: rename(path, to / "x" if to.name == failing else to))
    with pytest.raises(OSError):
        run(tmp_path, WITHHOLDING, b"new")
    assert contents(tmp_path) == kept(PLAIN, b"old")


def test_every_file_is_on_the_card_before_any_appears(tmp_path, monkeypatch):
    synced = set()

    def note(descriptor):
        if not contents(tmp_path, "[!.]*"):
            synced.add(((status := os.fstat(descriptor)).st_ino, status.st_size))

    monkeypatch.setattr(os, "fsync", note)
    run(tmp_path, ("model.bin", *WITHHOLDING), b"new")
    assert synced >= {(path.stat().st_ino, 3) for path in tmp_path.iterdir()}
