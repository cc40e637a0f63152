"""Extracts from a running payload, and from `--process`."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
import rasterio
import spectral
from numpy.testing import assert_array_equal

from flight_app.extracts import ccsds123
from flight_app.protocol import dictionary as d
from flight_app.protocol.schema import Apid
from ground_sim.station.session import CommandFailed
from tests.support.bench import bench, messages, with_keys
from tests.support.commandline import map_in, refused, succeed
from tests.support.formats import as_envi
from tests.support.mission import CLEAR, CLOUDY, QUIET, a_pass, holding, idle, index, model_with, stored, take

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
WAVELENGTHS = [400.5 + 10 * band for band in range(CLEAR.shape[2])]
SMALL_PIECES = "from flight_app.extracts import planning; planning.PIECE_SAMPLES = 4000"


def send(b, *words):
    return succeed("send", "--config", b.rig.config_file, *words)


def counts_in(folder):
    """As Spectral Python reads them, with no data masked."""
    image = spectral.open_image(str(folder / "extract.hdr"))
    return np.ma.masked_equal(image.open_memmap(), int(image.metadata["data ignore value"]))


def test_classes_in_a_window_and_some_bands_come_down_exactly_and_others_read_them(tmp_path):
    with bench(apids=QUIET, patch=SMALL_PIECES) as b:
        b.go_live(model_with())
        start, *lines, end = messages(CLEAR)
        b.send([with_keys(start, wavelengths=WAVELENGTHS, name="a {fjord}\u2028"[:9]), *lines[:20], *lines[21:], end])
        b.expect(d.CAPTURE_JUDGED)
        idle(b)
        chosen = "extract", 1, "--classes", "cloud,class 2,unknown", "--window", 3, 2, 35, 30, "--bands", 4, 19
        assert "it was not started" in send(b, *chosen, "--estimate") and b.command(d.LIST_EXTRACTS) == []
        estimate = int(
            re.search(r"about ([\d,]+) bytes .* s at the present rate", send(b, *chosen))[1].replace(",", "")
        )
        with pytest.raises(CommandFailed, match="extract under way"):
            b.command(d.DELETE_CAPTURE, capture=1)
        assert "extract.hdr" in a_pass(b, tmp_path).out and b.command(d.LIST_EXTRACTS) == []
    (folder,) = (path.parent for path in tmp_path.glob("*/extract.hdr"))
    labels = map_in(max(path.parent for path in tmp_path.glob("*/labels.npy")))
    is_sent = np.isin(labels, (0, 2, 5)) & (np.arange(40) != 20)[:, None]
    counts, window = counts_in(folder), np.s_[3:38, 2:32]
    assert_array_equal(~counts.mask.any(axis=2), is_sent[window])
    assert_array_equal(counts.compressed(), CLEAR[window][is_sent[window]][:, 4:20].ravel())
    pieces = [ccsds123.decode(path.read_bytes()).ravel() for path in sorted(folder.glob("extract/*.c123"))]
    assert len(pieces) > 1 and np.array_equal(np.concatenate(pieces), counts.compressed())
    assert 1.1 < estimate / json.loads((folder / "extract.json").read_bytes())["bytes"] < 1.3
    with rasterio.open(folder / "extract.img") as raster:
        assert_array_equal(raster.read(masked=True).transpose(1, 2, 0).mask, counts.mask)
        assert float(raster.tags(1)["wavelength"]) == WAVELENGTHS[4]
    succeed("classify", folder / "extract.hdr", "--classes", 2, "--out", tmp_path / "again")
    assert not map_in(tmp_path / "again")[~is_sent[window]].any()
    assert re.search(r"<h2>Extracts.*100%.*saved \d", index(tmp_path))


def test_what_cannot_be_extracted_is_refused_with_the_reason():
    with bench(apids=QUIET, rules=["otherwise: extract all, cube may go"], **holding(3)) as b:
        b.go_live(model_with())
        take(b, CLEAR, CLEAR.astype(np.float32))
        assert "float32" in b.expect(d.EXTRACT_REFUSED)["reason"]
        for words, reason in (
            ((1, "--classes", "Sea"), "no class is named Sea: the classes are"),
            ((1, "--window", 30, 0, 11, 5), "not within the capture's 40 lines"),
            ((1, "--bands", 5, 24), "0 to 23"),
            ((1, "--classes", "unknown"), "no pixel of unknown"),
            ((2,), "integers"),
            ((3,), "no capture 3"),
        ):
            assert reason in refused("send", "--config", b.rig.config_file, "extract", *words)
        take(b, CLEAR)
        assert stored(b) == [1, 2]
        send(b, "cancel-extract", 1)
        take(b, CLEAR)
        assert stored(b) == [2, 3]


def test_a_rules_extract_goes_after_the_maps_by_priority_and_its_cube_waits_for_it(tmp_path):
    rules = (
        "more than 60 % Cloud: high priority, extract Cloud within 4 counts",
        "otherwise: extract all, cube may go once delivered",
    )
    with bench(apids=QUIET, rules=rules, **holding(2)) as b:
        b.go_live(model_with())
        take(b, CLEAR, CLOUDY)
        b.expect(d.EXTRACT_STARTED, 2)
        b.session.listen(Apid.PRODUCTS)
        b.outcome(2)
        b.command(d.ACKNOWLEDGE_RUNS, store=b.session.latest["store"], runs=(1).to_bytes(4))
        b.session.listen(Apid.EXTRACTS)
        b.session.wait(lambda: any(segment["piece"] for segment in b.all(d.EXTRACT_SEGMENT)))
        runs = {event["capture"]: event["run"] for event in b.all(d.EXTRACT_STARTED)}
        assert next(segment["run"] for segment in b.all(d.EXTRACT_SEGMENT) if segment["piece"]) == runs[2]
        take(b, CLEAR)
        assert stored(b) == [1, 2]
        a_pass(b, tmp_path)
        take(b, CLEAR)
        assert stored(b) == [2, 3]
    assert_array_equal(counts_in(tmp_path / f"capture-1-run-{runs[1]}").filled(0), CLEAR)
    assert 0 < np.abs(counts_in(tmp_path / f"capture-2-run-{runs[2]}").astype(int) - CLOUDY).max() <= 4


def test_a_line_that_has_rotted_is_no_data_and_no_count_is_taken_for_that(tmp_path):
    cube = CLEAR.copy()
    cube[0, 0, :2] = 65_535, 65_534
    with bench(apids=QUIET) as b:
        take(b, cube)
        send(b, "extract", 1)
        with (b.store / "captures/00000001/lines.raw").open("r+b") as file:
            file.seek(7 * cube[0].nbytes)
            file.write(b"rot")
        a_pass(b, tmp_path)
    counts = counts_in(tmp_path / "capture-1-run-2")
    assert counts.mask[7].all() and np.array_equal(counts.compressed(), np.delete(cube, 7, axis=0).ravel())


def test_the_one_shot_obeys_the_same_rule_and_a_lost_piece_costs_only_itself(tmp_path):
    (tmp_path / "model.bin").write_bytes(model_with())
    (tmp_path / "rules.txt").write_text("otherwise: extract class 1 and Cloud")
    arguments = (
        "--process",
        as_envi(tmp_path / "cube", CLEAR),
        "--model",
        "model.bin",
        "--rules",
        "rules.txt",
        "--out",
        "out",
    )
    program = f"{SMALL_PIECES}; from flight_app.__main__ import main; raise SystemExit(main())"
    subprocess.run([sys.executable, "-c", program, *arguments], cwd=tmp_path, check=True)
    succeed("decode", tmp_path / "out", "--out", tmp_path / "whole")
    whole = counts_in(tmp_path / "whole")
    assert_array_equal(whole.compressed(), CLEAR[np.isin(map_in(tmp_path / "whole"), (1, 5))].ravel())
    recording = (tmp_path / "out/downlink.bin").read_bytes()
    (tmp_path / "cut.bin").write_bytes(recording[:-6000] + recording[-5990:])
    assert "4 of 5 pieces" in succeed("decode", tmp_path / "cut.bin", "--out", tmp_path / "cut")
    cut = counts_in(tmp_path / "cut")
    assert (cut == CLEAR).all() and 0 < whole.count() - cut.count() <= 4000
