"""A payload with a model of ground and cloud, its station, and the station's index."""

import functools
import re
import shutil

import numpy as np

from flight_app import classify
from flight_app.protocol import dictionary as d
from flight_app.protocol.schema import Apid
from tests.support.bench import messages
from tests.support.commandline import call
from tests.support.scenes import fields, some_labels, under_cloud

QUIET = Apid.REPLIES, Apid.EVENTS, Apid.HOUSEKEEPING
GROUND, GROUND_TRUTH = fields(lines=40)
CLEAR, TRUTH = under_cloud(GROUND, GROUND_TRUTH, 5, share=0.3)
CLOUDY = under_cloud(GROUND, GROUND_TRUTH, 5, share=0.8)[0]
STRANGE = np.random.default_rng(0).integers(1, 9000, CLEAR.shape, np.uint16)
RULES = (
    "poor fit: keep it, and survey it",
    "more than 60 % Cloud: low priority, cube may go",
    "otherwise: cube may go once delivered",
)
MISSPELT = "more than 10 % Clod: keep it", "otherwise: cube may go"


@functools.cache
def model_with(name="Cloud"):
    return classify(CLEAR, labels=some_labels(TRUTH, each=6), names={5: name}).model


def holding(count):
    return {"capture_quota": count * CLEAR.nbytes // 1024 + 1}


def idle(b):
    return b.session.wait_for_housekeeping(lambda now: not (now["jobs"] or now["captures_open"]))


def take(b, *cubes, lines=None):
    """With `lines`, each is cut short after so many."""
    for cube in cubes:
        ended = len(b.all(d.CAPTURE_STORED) + b.all(d.CAPTURE_REFUSED))
        *start_and_lines, end = messages(cube)
        b.send([*start_and_lines[: lines and lines + 1], end])
        b.session.wait(lambda: len(b.all(d.CAPTURE_STORED) + b.all(d.CAPTURE_REFUSED)) > ended)  # noqa: B023
        idle(b)


def stored(b):
    return [entry["capture"] for entry in b.command(d.LIST_CAPTURES)]


def wipe(b):
    old = b.session.latest["store"]
    b.kill()
    shutil.rmtree(b.store)
    b.launch()
    b.session.wait_for_housekeeping(lambda now: now["healthy"] == "yes" and now["store"] not in (0, old))


def a_pass(b, out):
    return call("station", "--config", b.rig.config_file, "--out", out, "--until-idle", "--seconds", 100)


def index(out):
    return (out / "index.html").read_text(encoding="utf-8")


def cubes_in_the_index(out):
    """Checks that the cards and the count at the top agree."""
    cubes = sorted(map(int, re.findall(r'kept" id="capture-(\d+)"', index(out))))
    assert f"Cubes on board</dt><dd>{len(cubes)}<" in index(out)
    return cubes
