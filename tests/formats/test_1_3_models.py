"""What 1.3 added for models, their labels and their validation. The files in 1.3/ never change.

`trained.bin` was trained on `plain.npy` and one more drawn capture. `surveyed.bin` was learned from `labels.csv`, which
the page of a survey of `plain.npy` saved.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from flight_app import classify
from tests.support.commandline import map_in, report, succeed
from tests.support.formats import lost_keys

SAMPLES = Path(__file__).with_name("1.3")
CUBE, MAP, NOVEL, PLAIN_MAP = (np.load(SAMPLES / f"{name}.npy") for name in ("cube", "map", "novel", "plain_map"))


@pytest.mark.parametrize(
    ("name", "checksum", "captures", "examples"),
    [("trained.bin", "5f54abeb", 2, [16, 16, 16]), ("surveyed.bin", "c15f65d9", 1, [5, 3, 1])],
)
def test_a_model_with_its_identity_its_map_and_its_novelty(name, checksum, captures, examples):
    said = json.loads(succeed("info", SAMPLES / name, "--json"))
    assert (said["checksum"], said["captures"]) == (checksum, captures)
    assert [(entry["name"], entry["examples"]) for entry in said["classes"]] == list(
        zip(("Land", "Sea", "雲"), examples, strict=True)
    )
    result = classify(CUBE, model=(SAMPLES / name).read_bytes())
    assert (result.labels == MAP).mean() >= 0.99
    assert ((result.novelty >= 128) == NOVEL).mean() >= 0.99


def test_the_labels_that_a_page_saved_know_their_cube(tmp_path):
    for name in ("plain", "cube"):
        succeed("classify", SAMPLES / f"{name}.npy", "--labels", SAMPLES / "labels.csv", "--out", tmp_path / name)
    assert (map_in(tmp_path / "plain") == PLAIN_MAP).mean() >= 0.99
    assert report(tmp_path / "plain")["labels_used"] == 9
    assert not any("plain.npy" in note for note in report(tmp_path / "plain")["notes"])
    assert any("plain.npy" in note for note in report(tmp_path / "cube")["notes"])


def test_a_validation_keeps_its_keys_and_its_answer(tmp_path):
    """Nothing here reads `validation.json`, but other people's programs do."""
    stored = json.loads((SAMPLES / "validation/validation.json").read_bytes())
    cubes = [SAMPLES / capture["file"] for capture in stored["captures"]]
    truths = [SAMPLES / "validation" / capture["truth"] for capture in stored["captures"]]
    rules = SAMPLES / "rules.txt"
    succeed("validate", SAMPLES / "trained.bin", *cubes, "--truths", *truths, "--rules", rules, "--out", tmp_path)
    found = json.loads((tmp_path / "validation.json").read_bytes())
    assert not lost_keys(stored, found)
    for key in ("format", "model_checksum", "rules", "scored", "teachers", "wrongly_released", "wrongly_kept"):
        assert found[key] == stored[key]
    assert [each["outcome"] for each in found["captures"]] == [each["outcome"] for each in stored["captures"]]
    assert found["accuracy"]["overall"] >= 0.99
