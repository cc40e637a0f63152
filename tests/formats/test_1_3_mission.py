"""What 1.3 added in flight: budgets, finds, places and checksums. The files in 1.3/ never change.

A trained model mapped four drawn captures under `rules.txt`:

1. `cube.npy`, with control points and a bloom. All its products and its novel pixels were delivered.
2. `plain.npy`, with a grid. Its map and a thinned extract of its sea were delivered.
3. `cloudy.npy`, with control points. Only its summary was delivered.
4. `plain.npy` again, which nobody has heard of.

Then `resend-run 3` was queued, and so was `extend --select` with the labels that the page of capture 1 saved.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
import spectral
from numpy.testing import assert_allclose, assert_array_equal

from flight_app import classify
from flight_app.inputs.files import read_rules
from flight_app.payload.config import load_config
from flight_app.protocol import dictionary as d
from flight_app.protocol.frames import decode_frame
from flight_app.protocol.packets import decode_command, decode_telemetry
from ground_sim.inputs import open_cube
from tests.support.bench import bench
from tests.support.coast import extracts_in, times_down
from tests.support.commandline import map_in, report, succeed
from tests.support.formats import lost_keys
from tests.support.mission import QUIET, a_pass, idle

SAMPLES = Path(__file__).with_name("1.3")
CUBE, MAP, NOVEL, PLAIN, PLAIN_MAP = (
    np.load(SAMPLES / f"{name}.npy") for name in ("cube", "map", "novel", "plain", "plain_map")
)
SEA = PLAIN_MAP == 2
GRID = 30, 0, 500_000, 0, -30, 7_000_000


def decoded(recording, out):
    succeed("decode", SAMPLES / recording, "--out", out)
    assert report(out)["link"]["unknown"] == report(out)["link"]["corrupt"] == 0
    return report(out)


def grid_of(path):
    with rasterio.open(path) as raster:
        return tuple(raster.transform)[:6], raster.crs.to_epsg()


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


@pytest.mark.parametrize("run", ["capture-1-run-1", "capture-2-run-2", "capture-3-run-3"])
def test_each_runs_recording_gives_what_its_report_said(run, tmp_path):
    found, stored = decoded(f"station/{run}/downlink.bin", tmp_path), report(SAMPLES / "station" / run)
    assert not lost_keys(stored, found)
    for key in ("software", "model_checksum", "verdict", "products", "novel_pixels", "finds", "fit_doubts", "capture"):
        assert found[key] == stored[key]
    assert found.get("withheld") == stored.get("withheld")
    assert [entry["pixels"] for entry in found["classes"]] == [entry["pixels"] for entry in stored["classes"]]
    assert_allclose(found["footprint"]["coordinates"], stored["footprint"]["coordinates"], atol=1e-5)


def test_the_finds_the_novel_mask_and_the_control_points(tmp_path):
    found = decoded("station/capture-1-run-1/downlink.bin", tmp_path)
    assert_array_equal(map_in(tmp_path), MAP)
    assert_array_equal(np.load(tmp_path / "novel.npy"), NOVEL)
    assert rows_of(tmp_path / "finds.csv") == [{"line": "4", "sample": "2", "pixels": "20", "novelty": "255"}]
    (find,) = json.loads((tmp_path / "finds.geojson").read_bytes())["features"]
    assert_allclose(find["geometry"]["coordinates"], [9.04, 62.96], atol=1e-4)
    assert_allclose([entry["area_km2"] for entry in found["classes"]], 113.3, atol=0.1)


def test_the_whole_recording_with_its_capped_extracts(tmp_path):
    succeed("decode", SAMPLES / "station/downlink.bin", "--out", tmp_path)
    assert_array_equal(times_down(tmp_path, 1, CUBE), NOVEL)
    ((folder, thinned),) = extracts_in(tmp_path, 2).items()
    assert (thinned["pixels"], thinned["pixels_selected"], thinned["max_bytes"]) == (42, 120, 1000)
    assert times_down(tmp_path, 2, PLAIN)[SEA].sum() == 42
    assert grid_of(folder / "extract.img") == (GRID, 32632)
    header = spectral.open_image(str(folder / "extract.hdr")).metadata
    assert (header["fwhm"], header["bbl"]) == (["5.0"] * 6, [1, 1, 1, 1, 1, 0])
    assert header["acquisition time"] == "2026-09-21T14:13:20Z"
    assert_allclose(open_cube(folder / "extract.hdr")[:][0, 0, :5], (2 * PLAIN[0, 0, :5] + 1) / 10_000, rtol=1e-6)


def test_the_store_and_the_stations_folder(tmp_path):
    store, station = (shutil.copytree(SAMPLES / name, tmp_path / name) for name in ("store", "station"))
    with bench(store=store, apids=QUIET) as b:
        assert [entry["delivered"] for entry in b.command(d.LIST_VERDICTS)] == ["yes", "yes", "yes", "no"]
        assert [entry["run"] for entry in b.command(d.LIST_EXTRACTS)] == [7]
        assert [entry["checksum"] for entry in b.command(d.LIST_MODEL_CHECKSUMS)] == ["5f54abeb"]
        assert len(b.command(d.LIST_RULES)) == 3
        passed = a_pass(b, station)
        assert passed.status == 0 and "store_damaged" not in passed.out
        assert b.command(d.LIST_MODELS)[-1] == {"model": 2, "bands": 6, "classes": 4, "selected": "yes"}
    assert "withheld" not in report(station / "capture-3-run-3")
    assert np.bincount(map_in(station / "capture-3-run-3").ravel()).tolist() == [0, 30, 36, 254]
    assert report(station / "capture-4-run-6")["withheld"] == ["quicklook"]
    assert_array_equal(map_in(station / "capture-4-run-6"), PLAIN_MAP)
    assert times_down(station, 4, PLAIN)[SEA].sum() == 80
    before, after = rows_of(SAMPLES / "station/captures.csv"), rows_of(station / "captures.csv")
    assert [row["name"] for row in after] == ["bloom", "drawn", "cloudy", "unheard"]
    assert before[1].items() <= after[1].items()


def test_the_store_knows_which_pixels_are_down(tmp_path):
    store, station = (shutil.copytree(SAMPLES / name, tmp_path / name) for name in ("store", "station"))
    shutil.rmtree(station / "queue")
    (tmp_path / "rules.txt").write_text("otherwise: extract Sea")
    with bench(store=store, apids=QUIET) as b:
        succeed("send", "--config", b.rig.config_file, "set-rules", tmp_path / "rules.txt")
        idle(b)
        assert a_pass(b, station).status == 0
    assert_array_equal(times_down(station, 2, PLAIN), SEA)


def test_what_the_one_shot_wrote(tmp_path):
    sent = decoded("one_shot/downlink.bin", tmp_path / "sent")
    assert map_in(tmp_path / "sent").tobytes() == (SAMPLES / "one_shot/labels.bin").read_bytes() == PLAIN_MAP.tobytes()
    assert sent["verdict"].items() <= json.loads((SAMPLES / "one_shot/verdict.json").read_bytes()).items()
    assert sent["withheld"] == ["quicklook"]
    assert grid_of(tmp_path / "sent/labels.tif") == grid_of(tmp_path / "sent/extract.img") == (GRID, 32632)
    assert times_down(tmp_path, 1, PLAIN)[SEA].any()
    assert "withheld" not in decoded("one_shot/withheld.bin", tmp_path / "all")


def test_the_rules_in_their_file_and_in_the_configuration():
    config = load_config(SAMPLES / "payload.toml")
    rules = [rule.text for rule in config.rules]
    assert rules == [rule.text for rule in read_rules(SAMPLES / "rules.txt")] and config.parameters["ask"] == 4
    for number, name in enumerate(("cube", "plain", "cloudy"), 1):
        cube, stored = np.load(SAMPLES / f"{name}.npy"), report(SAMPLES / f"station/capture-{number}-run-{number}")
        verdict = classify(cube, model=(SAMPLES / "trained.bin").read_bytes(), rules=rules).verdict
        assert verdict | {"reason": ""} == stored["verdict"] | {"reason": ""}


def test_every_new_packet():
    for row in map(json.loads, (SAMPLES / "packets.jsonl").read_text().splitlines()):
        packet = bytes.fromhex(row["packet"])
        found = decode_command(packet, bytes(32)) if row["name"] in d.COMMANDS else decode_telemetry(packet)
        values = {name: value.hex() if isinstance(value, bytes) else value for name, value in found.values.items()}
        assert (found.message.name, values) == (row["name"], row["values"])


def test_start_frames_with_control_points_and_with_a_grid():
    rows = (SAMPLES / "frames.hex").read_text().splitlines()
    swath, regular = (decode_frame([bytes.fromhex(part.strip("-")) for part in row.split()]) for row in rows)
    assert swath.metadata_faults == regular.metadata_faults == ()
    assert len(swath.metadata.control_points) == 9 and swath.metadata.control_points[-1] == (19, 15, 62.81, 9.3)
    known = regular.metadata
    assert (known.grid.transform, known.grid.crs) == (GRID, "EPSG:32632")
    assert (known.fwhm, known.bad_bands, known.gains, known.offsets) == ((5,) * 6, (5,), (2,), (1,))
    assert (known.reflectance_scale, known.no_data) == (10_000, 65_535)


def test_each_extract_of_a_stations_recording_is_added_beside_its_own_capture(tmp_path):
    succeed("decode", SAMPLES / "station/downlink.bin", "--mission", tmp_path / "mission")
    found = sorted(path.relative_to(tmp_path / "mission").as_posix() for path in tmp_path.rglob("extract.hdr"))
    assert found == ["bloom/extract.hdr", "drawn/extract.hdr"]
