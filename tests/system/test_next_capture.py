"""A model on the next capture, through real processes: light, fit, metadata, calibration and extension."""

import msgpack
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal

from flight_app import classify
from flight_app.classifier.sensor.calibration import make_calibration
from flight_app.protocol import dictionary as d
from ground_sim.station.session import CommandFailed
from tests.support.bench import bench, messages, with_keys
from tests.support.commandline import call, map_in, refused, report, succeed
from tests.support.formats import as_envi
from tests.support.scenes import camera_tables, fields, relit, some_labels, through, under_cloud, write_labels

CUBE, TRUTH = fields(lines=260, bands=40, noise=150)
WAVELENGTHS = np.linspace(400, 790, 40).tolist()
MODEL = classify(CUBE, labels=some_labels(TRUTH), capture={"wavelengths": WAVELENGTHS}).model
TABLES = camera_tables(37, 40)


def fly_slowly(b, cube):
    """The first strip is out before the rest of the capture is sent."""
    encoded = messages(cube)
    b.send(encoded[: 1 + 128])
    b.expect(d.SEGMENT)
    b.send(encoded[1 + 128 :])
    b.expect(d.RUN_FINISHED)
    return b.outcome(1)


def test_a_map_in_steady_light_is_made_once():
    cube = relit(CUBE, 1)
    with bench(sensor_timeout=600_000, theta=300) as b:
        b.go_live(MODEL)
        outcome = fly_slowly(b, cube)
        assert_array_equal(outcome.labels, classify(cube, model=MODEL, theta=300).labels)
        assert (outcome.facts["fit"], outcome.facts["run"], b.all(d.FIT_POOR)) == ("good", 1, [])


def test_the_map_is_made_again_if_the_first_lines_misled():
    cube = relit(CUBE, 1)
    cube[:100] = under_cloud(cube, TRUTH, 0, share=2, brightness=0.2)[0][:100]
    with bench(sensor_timeout=600_000, theta=300) as b:
        b.go_live(MODEL)
        outcome = fly_slowly(b, cube)
        assert (b.expect(d.MAP_SUPERSEDED)["run"], outcome.facts["run"]) == (1, 2)
        assert_array_equal(outcome.labels, classify(cube, model=MODEL, theta=300).labels)
        assert not outcome.labels[:100].any()
        assert (outcome.labels[100:] == TRUTH[100:]).mean() > 0.99


def test_a_poor_fit_and_a_blank_capture_raise_events():
    with bench() as b:
        b.go_live(MODEL)
        outcome = b.capture(CUBE / 1000)
        assert outcome.facts["fit"] == "poor" and not outcome.labels.any()
        assert b.expect(d.FIT_POOR)["score"] == round(1000 * outcome.facts["fit_score"])
        assert "all dark" in b.capture(CUBE * 0).notes[0]
        assert b.expect(d.CAPTURE_BLANK)["capture"] == 2


def test_metadata_is_stored_used_and_sent_down(tmp_path):
    known = {
        "name": "<b>Frøya",
        "time": 1.8e9,
        "place": [63.7, 8.5],
        "exposure": 30.0,
        "sun_zenith": 55.0,
        "wavelengths": WAVELENGTHS[::-1],
        "saturation": 36_855.0,
    }
    start, *rest = messages(CUBE[..., ::-1])
    with bench() as b:
        b.capture(CUBE, [with_keys(start, **known), *rest])
        b.kill()
        b.start()
        b.command(d.REPROCESS, capture=1, model=b.session.send_model(MODEL))
        assert_array_equal(b.outcome(1).labels, classify(CUBE, model=MODEL).labels)
        succeed("decode", b.recording, "--out", tmp_path)
    assert (report(tmp_path)["capture"], report(tmp_path)["capture_number"]) == (known, 1)


def test_a_bad_key_costs_only_itself_and_other_bands_are_surveyed():
    start, *rest = messages(CUBE[:20])
    assert "name" not in msgpack.unpackb(start[0])
    with bench() as b:
        b.go_live(MODEL)
        outcome = b.capture(CUBE, [with_keys(start, exposure="long", wavelengths=list(range(900, 940))), *rest])
        assert "exposure holds 'long'" in b.expect(d.METADATA_REFUSED)["reason"]
        assert "other bands" in b.expect(d.MODEL_REFUSED)["reason"]
        assert (outcome.source, list(outcome.metadata.as_map())) == ("clusters", ["wavelengths"])


def test_an_uplinked_calibration_is_used_kept_and_removed(tmp_path):
    counts = through(CUBE[:60], TABLES)
    np.savez(tmp_path / "camera.npz", **TABLES)
    calibrated, plain = (classify(counts, model=MODEL, calibration=each).labels for each in (TABLES, None))
    assert (calibrated != plain).any()
    with bench() as b:
        b.go_live(MODEL)
        succeed("send", "--config", b.rig.config_file, "upload-calibration", tmp_path / "camera.npz")
        b.kill()
        b.start()
        assert_array_equal(b.capture(counts).labels, calibrated)
        b.session.send_calibration(make_calibration(np.ones((3, 3))))
        assert_array_equal(b.capture(counts).labels, plain)
        assert "is for 3 samples" in b.expect(d.CALIBRATION_REFUSED)["reason"]
        with pytest.raises(CommandFailed, match="whole .npz"):
            b.command(d.INSTALL_CALIBRATION, upload=b.session.upload(b"not a table"))
        b.command(d.REMOVE_CALIBRATION)
        with pytest.raises(CommandFailed, match="no calibration"):
            b.command(d.REMOVE_CALIBRATION)


def test_a_model_is_extended_by_command(tmp_path):
    cube, truth = under_cloud(relit(CUBE[:60], 2), TRUTH[:60], 9)
    labels = some_labels(truth)
    with bench() as b:
        b.capture(cube)
        number = b.session.send_model(MODEL)
        succeed("send", "--config", b.rig.config_file, "extend", number, 1, write_labels(tmp_path / "l.csv", labels))
        outcome = b.outcome(1)
        expected = classify(cube, labels=labels, extend=MODEL)
        assert_array_equal(outcome.labels, expected.labels)
        assert b.session.fetch_model(outcome.facts["model"]) == expected.model


def test_simulate_and_classify_agree_through_light_and_an_instrument(tmp_path):
    np.save(tmp_path / "cube.npy", CUBE)
    np.savez(tmp_path / "camera.npz", **TABLES)
    (tmp_path / "model.bin").write_bytes(MODEL)
    seen = as_envi(tmp_path / "seen", through(relit(CUBE, 7), TABLES), **{"sun elevation": 30})
    method = "--model", tmp_path / "model.bin", "--calibration", tmp_path / "camera.npz"
    camera = "--light", 7, "--instrument", tmp_path / "camera.npz", "--sun-zenith", 60
    assert "fit          good" in succeed("simulate", tmp_path / "cube.npy", *method, *camera, "--out", tmp_path / "a")
    succeed("classify", seen, *method, "--out", tmp_path / "b")
    assert_array_equal(map_in(tmp_path / "a"), map_in(tmp_path / "b"))
    assert (map_in(tmp_path / "a") == TRUTH).mean() > 0.99
    for key in ("fit", "fit_score", "capture"):
        assert report(tmp_path / "a")[key] == report(tmp_path / "b")[key]


def test_the_command_line_notes_a_poor_fit(tmp_path):
    np.save(tmp_path / "cube.npy", CUBE[..., ::-1])
    (tmp_path / "model.bin").write_bytes(MODEL)
    ran = call("classify", tmp_path / "cube.npy", "--model", tmp_path / "model.bin", "--out", tmp_path / "out")
    assert ran.status == 0 and ran.err.startswith("note: the model fits this capture poorly")
    assert "needs --labels" in refused("classify", tmp_path / "cube.npy", "--extend", "model.bin", "--out", tmp_path)


def test_a_truth_scores_a_model_and_labels_nothing(tmp_path):
    np.save(tmp_path / "cube.npy", relit(CUBE, 1))
    np.save(tmp_path / "truth.npy", np.where(TRUTH == 4, 1, TRUTH))  # wrong for a quarter
    (tmp_path / "model.bin").write_bytes(MODEL)
    for command in ("classify", "simulate"):
        given = "--model", tmp_path / "model.bin", "--truth", tmp_path / "truth.npy", "--out", tmp_path / command
        succeed(command, tmp_path / "cube.npy", *given)
        found = report(tmp_path / command)
        assert (found["source"], found["anchors"], found["fit"]) == ("model", 0, "good")
        assert found["accuracy"]["overall"] == pytest.approx((TRUTH != 4).mean(), abs=0.01)
    assert "takes no labels" in refused("classify", tmp_path / "cube.npy", *given, "--rounds", 2)


def test_a_truth_of_bare_numbers_is_paired_with_a_model_s_named_classes(tmp_path):
    np.save(tmp_path / "cube.npy", CUBE)
    np.save(tmp_path / "truth.npy", TRUTH)
    labels = some_labels(TRUTH)
    labels[:, 2] = labels[:, 2] % 4 + 1
    names = {1: "road", 2: "tree", 3: "water", 4: "soil"}
    (tmp_path / "model.bin").write_bytes(classify(CUBE, labels=labels, names=names).model)
    given = "--model", tmp_path / "model.bin", "--truth", tmp_path / "truth.npy", "--out", tmp_path / "out"
    succeed("classify", tmp_path / "cube.npy", *given)
    found = report(tmp_path / "out")
    assert found["accuracy"]["overall"] > 0.98
    assert "1 as tree, 2 as water, 3 as soil, 4 as road" in found["notes"][-1]


def test_named_bands_in_another_order_from_files_and_on_board(tmp_path):
    names, order = [f"channel {chr(65 + n)}" for n in range(8)], [2, 1, 0, 7, 3, 4, 6, 5]
    first = as_envi(tmp_path / "first", CUBE[..., ::5], **{"band names": f"{{{', '.join(names)}}}"})
    with rasterio.open(tmp_path / "next.tif", "w", "GTiff", *TRUTH.shape[::-1], 8, dtype="uint16") as file:
        file.write(CUBE[..., ::5][..., order].transpose(2, 0, 1))
        file.descriptions = [names[band] for band in order]
    succeed(
        "classify", first, "--labels", write_labels(tmp_path / "l.csv", some_labels(TRUTH)), "--out", tmp_path / "a"
    )
    for command in ("classify", "simulate"):
        succeed(command, tmp_path / "next.tif", "--model", tmp_path / "a/model.bin", "--out", tmp_path / command)
        assert_array_equal(map_in(tmp_path / command), map_in(tmp_path / "a"))
        assert not isinstance(report(tmp_path / command).get("capture"), dict)


def test_bands_that_a_header_marks_bad_cost_little_and_are_named(tmp_path):
    (tmp_path / "model.bin").write_bytes(MODEL)
    good = ", ".join("0" if band in (20, 21) else "1" for band in range(40))
    scene = as_envi(tmp_path / "next", relit(CUBE, 1), bbl=f"{{{good}}}")
    succeed("classify", scene, "--model", tmp_path / "model.bin", "--out", tmp_path / "out")
    assert (map_in(tmp_path / "out") == TRUTH).mean() > 0.99
    assert "bands 21 (600 nm), 22 (610 nm)" in report(tmp_path / "out")["notes"][0]


def test_a_real_sky_is_simulated_and_its_sun_is_stated(tmp_path):
    np.save(tmp_path / "cube.npy", CUBE)
    (tmp_path / "model.bin").write_bytes(MODEL)
    given = tmp_path / "cube.npy", "--model", tmp_path / "model.bin", "--out", tmp_path / "out"
    succeed("simulate", *given, "--light", "sun=74,view=50,haze=0.5")
    assert report(tmp_path / "out")["capture"]["sun_zenith"] == 74
    assert (map_in(tmp_path / "out") == TRUTH).mean() > 0.99
    assert "sun is at most 85" in refused("simulate", *given, "--light", "sun=90")


def test_the_demo_ends_with_the_next_capture(demo):
    flown = report(demo.folder / "next-capture")
    assert (flown["source"], flown["fit"]) == ("model", "good")
    assert flown["accuracy"]["overall"] >= report(demo.folder)["accuracy"]["overall"] - 0.02
    assert f"{flown['accuracy']['overall']:.4f} overall" in demo.printed.split("next capture")[1]
