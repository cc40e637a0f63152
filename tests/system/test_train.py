"""`anchorline train`, `edit-model`, and a model's identity."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flight_app import classify
from flight_app.classifier.model.file import load_model
from tests.support.bench import bench
from tests.support.commandline import call, map_in, refused, report, succeed
from tests.support.scenes import camera_tables, fields, relit, some_labels, through, write_labels
from tests.support.tools import ROOT

NAMES = {1: "Sea", 2: "Land", 3: "Ice", 4: "Sand"}
CUBE, TRUTH = fields(noise=150)
NEXT = relit(fields(noise=150, seed=9)[0], 9)


def saved(path, array):
    np.save(path, array)
    return path


def named_labels(path, truth, names=NAMES, each=30):
    return write_labels(path, [(line, sample, names[c]) for line, sample, c in some_labels(truth, each)])


def arguments(folder, cubes, labels):
    cubes = [saved(folder / f"cube-{n}.npy", cube) for n, cube in enumerate(cubes)]
    return ["train", *cubes, "--labels", *labels, "--out", folder / "out"]


def info(path):
    return json.loads(succeed("info", path, "--json"))


def names_on(result):
    return np.vectorize(lambda number: load_model(result.model).names.get(number, ""))(result.labels)


def accuracy(model, truth=TRUTH, names=NAMES):
    return np.mean(names_on(classify(NEXT, model=model)) == np.vectorize(names.get)(truth))


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """No capture has a label of every class, and each has a light of its own."""
    folder = tmp_path_factory.mktemp("trained")
    labels = [named_labels(folder / f"{n}.csv", TRUTH * (n != TRUTH)) for n in (1, 2, 3)]
    printed = succeed(*arguments(folder, [relit(fields(noise=150, seed=n)[0], n) for n in (1, 2, 3)], labels))
    return SimpleNamespace(file=(file := folder / "out/model.bin"), model=file.read_bytes(), printed=printed)


def test_classes_are_matched_by_name_across_captures(trained):
    assert accuracy(trained.model) > 0.97
    found = info(trained.file)
    assert {each["name"]: each["examples"] for each in found["classes"]} == {
        "Sea": 60,
        "Land": 60,
        "Ice": 60,
        "Sand": 90,
    }
    assert (found["captures"], found["bands"], found["calibration"]) == (3, 24, "none")
    assert "Sand: 90 examples" in trained.printed and "3 of 3" in trained.printed


def test_one_checksum_names_it_everywhere(trained, tmp_path):
    checksum, cube = info(trained.file)["checksum"], saved(tmp_path / "next.npy", NEXT)
    assert checksum in trained.printed and checksum in succeed("info", trained.file)
    assert checksum in succeed("classify", cube, "--model", trained.file, "--out", tmp_path / "map")
    assert report(tmp_path / "map")["model_checksum"] == checksum
    with bench() as b:
        b.go_live(trained.model)
        outcome = b.capture(NEXT)
        assert f"checksum='{checksum}'" in succeed("send", "--config", b.rig.config_file, "list-models")
    assert outcome.facts["model_checksum"] == checksum
    assert_array_equal(outcome.labels, map_in(tmp_path / "map"))


def test_dense_truths_teach_the_same_model_each_time(tmp_path):
    words = arguments(tmp_path, [CUBE, relit(CUBE, 3)], [saved(tmp_path / "truth.npy", TRUTH)] * 2)
    models = [succeed(*words) and (tmp_path / "out/model.bin").read_bytes() for _ in range(2)]
    assert models[0] == models[1]
    assert np.mean(classify(NEXT, model=models[0]).labels == TRUTH) > 0.97


def test_a_few_points_of_one_capture_are_enough(tmp_path):
    succeed(*arguments(tmp_path, [CUBE], [named_labels(tmp_path / "few.csv", TRUTH, each=2)]))
    assert accuracy((tmp_path / "out/model.bin").read_bytes()) > 0.9


def test_it_names_the_pairs_that_it_confuses(tmp_path):
    truth = np.where((TRUTH == 1) & (np.random.default_rng(0).random(TRUTH.shape) < 0.5), 5, TRUTH)
    printed = succeed(*arguments(tmp_path, [CUBE], [named_labels(tmp_path / "a.csv", truth, NAMES | {5: "Ocean"})]))
    assert "of Sea is taken for Ocean" in printed and "of Land is taken" not in printed


def test_it_remembers_its_calibration(tmp_path):
    np.savez(camera := tmp_path / "camera.npz", **(tables := camera_tables(*CUBE.shape[1:])))
    words = arguments(tmp_path, [through(CUBE, tables)], [truth := saved(tmp_path / "truth.npy", TRUTH)])
    succeed(*words, "--calibration", camera)
    succeed("classify", words[1], "--truth", truth, "--calibration", camera, "--out", tmp_path / "map")
    checksum = info(model := tmp_path / "out/model.bin")["calibration"]
    assert len(checksum) == 8 and info(tmp_path / "map/model.bin")["calibration"] == checksum
    validate = "validate", model, words[1], "--truths", truth, "--out", tmp_path / "review"
    assert checksum in call(*validate).err and checksum not in call(*validate, "--calibration", camera).err


@pytest.mark.parametrize(
    ("cubes", "truths", "cause"),
    [
        ([CUBE, CUBE[..., :9]], [TRUTH, TRUTH], "cube-1.npy does not suit the bands of cube-0.npy"),
        ([CUBE, CUBE], [TRUTH], "it has 1, for 2"),
        ([CUBE, CUBE], [TRUTH, None], "does not exist"),
        ([CUBE, CUBE[:30]], [TRUTH, TRUTH], "cube-1.npy: "),
        ([CUBE, CUBE], [TRUTH, 0 * TRUTH], "truth-1.npy"),
    ],
    ids=["bands", "counts", "missing", "size", "empty"],
)
def test_bad_input_leaves_the_last_model_as_it_was(tmp_path, cubes, truths, cause):
    files = [tmp_path / f"truth-{n}.npy" for n in range(len(truths))]
    for file, truth in zip(files, truths, strict=True):
        if truth is not None:
            np.save(file, truth)
    (tmp_path / "out").mkdir()
    (tmp_path / "out/model.bin").write_bytes(b"the last one")
    assert cause in refused(*arguments(tmp_path, cubes, files))
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == {"model.bin": b"the last one"}


def test_a_truth_that_lies_wrong_is_pointed_out(tmp_path):
    files = [saved(tmp_path / f"truth-{n}.npy", truth) for n, truth in enumerate([*[TRUTH] * 4, TRUTH[:, ::-1]])]
    notes = call(*arguments(tmp_path, [CUBE] * 5, files)).err
    assert notes.count("Check that the label file") == 1 and "cube-4.npy: only" in notes


@pytest.mark.parametrize(
    ("spelling", "classes", "note"), [("SEA", 4, "are one class"), ("Seas", 5, "spell them alike")]
)
def test_two_spellings_get_a_note(tmp_path, spelling, classes, note):
    files = named_labels(tmp_path / "a.csv", TRUTH), named_labels(tmp_path / "b.csv", TRUTH, NAMES | {1: spelling})
    assert note in call(*arguments(tmp_path, [CUBE, CUBE], files)).err
    assert len(info(tmp_path / "out/model.bin")["classes"]) == classes


def test_it_can_be_extended_and_the_printed_accuracy_is_the_saved_models(trained, tmp_path):
    cube, truth = saved(tmp_path / "next.npy", NEXT), named_labels(tmp_path / "truth.csv", TRUTH, each=400)
    labels = named_labels(tmp_path / "labels.csv", TRUTH, each=2)
    succeed("classify", cube, "--labels", labels, "--extend", trained.file, "--out", tmp_path / "both")
    succeed("classify", cube, "--model", tmp_path / "both/model.bin", "--truth", truth, "--out", tmp_path / "again")
    assert np.count_nonzero(map_in(tmp_path / "both") != map_in(tmp_path / "again")) <= 8  # the labelled pixels
    assert report(tmp_path / "again")["accuracy"]["overall"] > 0.97
    assert sum(each["examples"] for each in info(tmp_path / "both/model.bin")["classes"]) == 270 + 8


def edited(model_file, folder, *words):
    succeed("edit-model", model_file, *words, "--out", folder / "edited.bin")
    return (folder / "edited.bin").read_bytes()


def test_names_can_be_swapped(trained, tmp_path):
    model = edited(trained.file, tmp_path, "--rename", "sea", "Land", "--rename", "Land", "Sea")
    assert_array_equal(classify(NEXT, model=model).labels, classify(NEXT, model=trained.model).labels)
    assert accuracy(model, names=NAMES | {1: "Land", 2: "Sea"}) > 0.97


def test_renaming_to_another_class_merges(trained, tmp_path):
    assert accuracy(edited(trained.file, tmp_path, "--rename", "Sand", "land"), names=NAMES | {4: "Land"}) > 0.97
    classes = info(tmp_path / "edited.bin")["classes"]
    assert {each["name"]: each["examples"] for each in classes} == {"Sea": 60, "Land": 150, "Ice": 60}


def test_a_dropped_class_is_on_no_map_and_the_others_stay(trained, tmp_path):
    names = names_on(classify(NEXT, model=edited(trained.file, tmp_path, "--drop", "Ice")))
    assert "Ice" not in names and np.mean((names == np.vectorize(NAMES.get)(TRUTH))[TRUTH != 3]) > 0.97


def test_clusters_can_be_named_and_merged_by_number(tmp_path):
    (file := tmp_path / "model.bin").write_bytes(clusters := classify(CUBE, classes=4).model)
    before = classify(CUBE, model=clusters).labels
    after = classify(CUBE, model=edited(file, tmp_path, "--rename", 1, "Sea", "--rename", 3, 2))
    assert np.mean(after.labels == np.where(before == 3, 2, before)) > 0.99
    assert load_model(after.model).names == {1: "Sea"}


@pytest.mark.parametrize("file", sorted(ROOT.glob("tests/formats/*/*model*.bin")), ids=lambda path: path.parent.name)
def test_a_released_model_can_be_described_and_edited(file, tmp_path):
    first, *others = info(file)["classes"]
    edited(file, tmp_path, "--rename", first["class"], "Other")
    assert info(tmp_path / "edited.bin")["classes"] == [first | {"name": "Other"}, *others]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "give --rename or --drop"),
        (["--drop", "Snow"], "no class 'Snow'"),
        (["--drop", "Ice", "--rename", "Ice", "Snow"], "edited twice"),
        (["--rename", "Ice", " "], "printable text"),
        ([word for name in NAMES.values() for word in ("--drop", name)], "no class"),
    ],
)
def test_a_bad_edit_writes_nothing(trained, tmp_path, words, cause):
    assert cause in refused("edit-model", trained.file, *words, "--out", tmp_path / "edited.bin")
    assert not list(tmp_path.iterdir())


def test_an_edit_replaces_no_file(trained):
    assert "exists already" in refused("edit-model", trained.file, "--drop", "Ice", "--out", trained.file)
