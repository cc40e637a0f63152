import numpy as np
from numpy.testing import assert_array_equal

from flight_app import classify
from flight_app.protocol import dictionary as d
from tests.support.bench import bench, messages
from tests.support.commandline import refused, report, succeed
from tests.support.scenes import fields, some_labels


def test_the_first_strip_leaves_within_128_lines():
    cube, truth = fields(lines=200, samples=684, bands=8)
    model = classify(cube[:40], labels=some_labels(truth[:40]), features="context").model
    with bench(sensor_timeout=600_000) as b:
        b.go_live(model)
        encoded = messages(cube)
        b.send(encoded[: 1 + 128])
        assert b.expect(d.SEGMENT)["kind"] == "strip"
        b.send(encoded[1 + 128 :])
        assert_array_equal(b.outcome(1).labels, classify(cube, model=model).labels)


def test_a_model_for_other_bands_is_refused_and_the_capture_is_surveyed(scene, tmp_path):
    model = classify(scene.cube[..., :9], classes=2).model
    with bench() as b:
        b.go_live(model)
        assert b.capture(scene.cube).source == "clusters"
        assert b.expect(d.MODEL_REFUSED)["reason"].startswith("the model is for 9 bands, and the capture has 24;")
    (tmp_path / "model.bin").write_bytes(model)
    assert "for 9 bands" in refused("simulate", scene.file, "--model", tmp_path / "model.bin", "--out", tmp_path)


def test_a_late_line_has_its_capture_surveyed_again_if_the_model_does_not_fit(scene):
    start, late, *rest = messages(scene.cube)
    with bench() as b:
        b.go_live(classify(scene.cube[..., :9], classes=2).model)
        assert not b.capture(scene.cube, [start, *rest]).labels[0].any()
        b.send([late])
        b.session.wait(lambda: len(b.all(d.RUN_FINISHED) + b.all(d.RUN_FAILED)) == 2)
        assert not b.all(d.RUN_FAILED)
        assert b.expect(d.MODEL_REFUSED, 2)["capture"] == 1
        assert b.outcome(1).labels.all()


def test_a_second_capture_is_stored_while_the_first_is_processed(scene):
    held = "import time, flight_app.classifier.survey as s; s.Survey.unanswered = lambda self: time.sleep(99)"
    with bench(patch=held) as b:
        b.send(messages(scene.cube))
        b.expect(d.RUN_STARTED)
        b.send(messages(scene.cube))
        assert b.expect(d.CAPTURE_STORED, 2)["lines_stored"] == 100
        assert not b.all(d.RUN_FINISHED)


def test_a_tight_budget_shrinks_theta_and_a_tighter_one_refuses(scene, tmp_path):
    succeed("simulate", scene.file, "--theta", 100_000, "--memory-budget", 40, "--out", tmp_path)
    assert 256 <= report(tmp_path)["theta"] < 100_000
    with bench(memory_budget=30) as b:
        b.send(messages(np.zeros((2, 8000, 100), np.uint16)))
        assert "do not fit in memory" in b.expect(d.CAPTURE_REFUSED)["reason"]
        assert not list((b.store / "captures").iterdir())
        assert b.capture(scene.cube).labels.all()
