from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics as reference

from flight_app.classifier.common.streams import ArraySource, MemoryScratch, Workers
from flight_app.classifier.features.kept_rows import KeptRows
from flight_app.classifier.propagation.propagator import Propagator
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.settings import Settings, Tuning
from flight_app.classifier.survey import Survey
from flight_app.inputs.cube import from_array
from ground_sim.simulation.noise import Noise
from ground_sim.studies.evaluation import metrics, paper, series
from tests.support.commandline import map_in, refused, report, succeed
from tests.support.oracles import dense_graph
from tests.support.scenes import fields, some_labels, write_labels

CUBE, TRUTH = fields(lines=16, samples=20)


@pytest.fixture
def files(tmp_path):
    np.save(tmp_path / "cube.npy", CUBE)
    np.save(tmp_path / "truth.npy", TRUTH)
    return tmp_path / "cube.npy", tmp_path / "truth.npy"


@pytest.mark.parametrize("clustered", [False, True])
def test_the_flight_solver_matches_the_closed_form_on_its_own_graph(clustered):
    cube, truth = fields(lines=20, noise=400)
    with closing(Workers()) as workers:
        survey = Survey(
            Observation(ArraySource(cube)), scratch := MemoryScratch(), workers, Settings(classes=4, features="pixel")
        )
        model, _ = survey.cluster_model() if clustered else survey.labelled_model(some_labels(truth))
    x = model.space.embed(KeptRows(scratch, with_context=False).read(0, truth.size))
    converged, flown = Propagator(model, "whole", Tuning(steps=60)), Propagator(model, "whole")
    first = flown.stage_one(x)
    graph = dense_graph(*flown.stage_two.graph(x, first))
    exact = paper.closed_form(graph, np.vstack([first.scores, np.eye(4)[model.answers]]), model.space.alpha)[: len(x)]
    assert_allclose(converged.stage_two.solve(x, first), exact, atol=1e-4)
    assert (flown.stage_two.solve(x, first).argmax(axis=1) == exact.argmax(axis=1)).mean() > 0.99
    # The anchor block is the learned graph: it has edges, and none between two clusters or classes.
    block = graph[len(x) :, len(x) :]
    assert block.any()
    assert not block[model.answers[:, None] != model.answers].any()


def test_the_closed_form_is_the_limit_of_the_papers_iteration():
    random = np.random.default_rng(0)
    w, y = paper.anchor_graph(random.random((9, 2)), 0.2), random.random((9, 3))
    s, f = w / np.sqrt(np.outer(w.sum(axis=1), w.sum(axis=1))), y
    for _ in range(200):
        f = 0.8 * s @ f + 0.2 * y
    assert_allclose(paper.closed_form(w, y, 0.8), f / 0.2)


@pytest.mark.parametrize("anchors", [[], ["--random-anchors"]])
def test_the_papers_method_classifies(files, tmp_path, anchors):
    method = ["--method", "paper", "--anchors", 20, "--theta", 150, "--neighbours", 20, *anchors]
    succeed("classify", files[0], "--truth", files[1], *method, "--out", tmp_path / "out")
    assert_array_equal(map_in(tmp_path / "out"), TRUTH)


@pytest.mark.parametrize("classes", [["--classes", 4], []])
def test_the_papers_method_clusters(files, tmp_path, classes):
    succeed("classify", files[0], "--method", "paper", "--links", 8, *classes, "--out", tmp_path / "out")
    assert metrics.clustering(map_in(tmp_path / "out"), TRUTH)["ACC"] == 1


def test_the_papers_options_are_never_ignored(files, tmp_path):
    assert "only with --method paper" in refused("classify", files[0], "--sigma2", 1, "--out", tmp_path)
    assert "up to 10,000" in refused("classify", files[0], "--method", "paper", "--theta", 50_000, "--out", tmp_path)


def test_measures_agree_with_scikit_learn():
    random = np.random.default_rng(0)
    truth = random.integers(0, 4, 500).astype(np.uint8)
    labels = np.where(random.random(500) < 0.7, truth, random.integers(0, 5, 500)).astype(np.uint8)
    both = truth[truth > 0], labels[truth > 0]
    scores = metrics.classification(labels, truth)
    assert scores["OA"] == pytest.approx(reference.accuracy_score(*both))
    assert scores["AA"] == pytest.approx(reference.recall_score(*both, labels=[1, 2, 3], average="macro"))
    assert scores["kappa"] == pytest.approx(reference.cohen_kappa_score(*both))
    assert metrics.clustering(np.array([0, 9, 5, 7, 1], np.uint8)[labels], truth)["ACC"] == scores["OA"]
    (_, extra), (missed, found) = reference.pair_confusion_matrix(*both)
    assert metrics.clustering(labels + 1, truth)["F-score"] == pytest.approx(2 * found / (2 * found + extra + missed))


def test_unknown_is_never_matched_to_a_class():
    assert metrics.clustering(np.array([0, 0, 1, 1], np.uint8), np.array([1, 1, 2, 2], np.uint8))["ACC"] == 0.5


def test_noise_hits_its_share_however_the_cube_is_read():
    cube, _ = fields(lines=100, samples=50)
    for kind in ("gaussian", "impulse", "poisson", "dead_columns"):
        noisy = Noise(**{kind: 0.3}).spoil(from_array(cube))
        assert (noisy[:] != cube).any(axis=2).mean() == pytest.approx(0.3, abs=0.02)
        assert_array_equal(noisy[37:39], noisy[:][37:39])
    shifted = Noise(shift=3).spoil(from_array(cube))
    assert_array_equal(shifted[5:9][..., 0], Noise(shift=3).move(cube[..., 0])[5:9])
    assert not np.array_equal(shifted[:], cube)


def test_evaluate_makes_every_table_and_plot(files, tmp_path):
    succeed(
        "evaluate",
        files[0],
        "--truth",
        files[1],
        "--seeds",
        2,
        "--neighbours",
        20,
        "--links",
        6,
        "--out",
        tmp_path / "out",
    )
    tables = report(tmp_path / "out")["tables"]
    assert list(tables["classification"]) == ["3", "5", "10", "30"]
    assert list(tables["classification"]["5"]) == [
        "flight",
        "paper",
        "kNN",
        "SVM",
        "random forest",
        "LabelSpreading",
        "harmonic",
        "Poisson",
    ]
    # Poisson learning needs a connected graph, which classes this far apart do not give.
    assert all(
        scores["OA"]["mean"] > 0.9 for name, scores in tables["classification"]["30"].items() if name != "Poisson"
    )
    assert list(tables["clustering"]["4 clusters"]) == ["flight", "paper", "k-means", "fuzzy c-means"]
    assert (len(tables["ablation"]), len(tables["noise"]), len(tables["sweeps"])) == (5, 11, 19)
    assert {path.stem for path in (tmp_path / "out").glob("*.png")} == {f"plot-{name}" for name in tables}
    assert "| class 4 |" in (tmp_path / "out" / "tables.md").read_text()


def test_the_paper_s_method_leaves_a_part_with_no_label_unknown(tmp_path):
    cube, truth = fields(bands=60)
    cube = cube.astype(float)
    labels = some_labels(truth)
    labels = labels[labels[:, 2] < 4]
    cube[tuple(labels[0, :2])] = np.nan
    np.save(tmp_path / "cube.npy", cube)
    file = write_labels(tmp_path / "labels.csv", labels)
    succeed("classify", tmp_path / "cube.npy", "--labels", file, "--method", "paper", "--out", tmp_path)
    assert (map_in(tmp_path) == np.where(np.isnan(cube[..., 0]), 0, truth % 4)).all()
    assert report(tmp_path)["labels_used"] == 8


def test_a_series_counts_a_class_without_an_anchor_as_wrong():
    hidden = series.Capture(from_array(CUBE), np.where(TRUTH == 4, 0, TRUTH))
    study = series.Series([hidden, series.Capture(from_array(CUBE), TRUTH)])
    trials = [trial for trial in study.trials(0) if trial.setting == series.NEXT]
    assert [trial.method for trial in trials[:2]] == ["flight", "logistic regression"]
    assert [trial.scores["OA"] for trial in trials[:2]] == pytest.approx([np.mean(TRUTH != 4)] * 2, abs=0.02)
