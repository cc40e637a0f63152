"""The invariant, on a real payload: no cube goes before what its rule asks of its latest map is on the ground.

Seeded days of captures, relabelling, new rules, short and long passes, refusals and resets try to break it.
"""

import random

import numpy as np
import pytest

from flight_app.protocol import dictionary as d
from flight_app.rules import parse_rules
from tests.support.bench import bench
from tests.support.coast import COAST, FIELDS, NAMES, labels_with, model_of, room_for, times_down
from tests.support.commandline import call, map_in, report
from tests.support.mission import QUIET, a_pass, idle, stored, take

FEW_EXTRACTS = "from flight_app.payload.store import extracts; extracts.MAX_EXTRACTS = 2"
RULES = {  # the class that is extracted, 0 being all; and what else must be on the ground
    "more than 10 % Sea: extract Sea, cube may go once delivered": (1, "map"),
    "otherwise: extract Land, send summary only, cube may go": (2, None),
    "otherwise: extract all, send summary only, cube may go once delivered": (0, "summary"),
    "otherwise: send map only, cube may go once delivered": (None, "map"),
}
SEAS = (1,), (1, 2), (2, 3, 4), (5,)


class Day:
    def __init__(self, b, out, seed):
        self.b, self.out, self.random = b, out, random.Random(seed)
        self.maps, self.floats, self.checked = {}, set(), 0
        b.go_live(model_of(1))
        self.set_rules()

    def check(self, capture):
        extracted, needed = RULES[self.rule]
        labels, self.checked = self.maps[capture], self.checked + 1
        if extracted is not None:
            assert capture not in self.floats
            assert times_down(self.out, capture)[(labels == extracted) | (extracted == 0)].all()
        assert times_down(self.out, capture).max() <= 1
        runs = [path.parent for path in self.out.glob(f"capture-{capture}-run-*/report.json")]
        if needed == "map":
            assert any(np.array_equal(map_in(run), labels) for run in runs if (run / "labels.npy").exists())
        elif needed:
            assert any(report(run)["classes"][0]["pixels"] == (labels == 1).sum() for run in runs)

    def capture(self):
        before, is_float = set(stored(self.b)), self.random.random() < 0.1 and not self.floats
        take(self.b, COAST.astype(np.float32) if is_float else COAST)
        after = set(stored(self.b))
        for capture in before - after:
            self.check(capture)
        for capture in after - before:
            self.maps[capture] = np.where(FIELDS == 1, 1, 2)
            self.floats |= {capture} if is_float else set()

    def relabel(self):
        if captures := stored(self.b):
            capture, sea = self.random.choice(captures), self.random.choice(SEAS)
            self.b.session.send_labels(capture, labels_with(*sea), NAMES)
            self.maps[capture] = np.where(np.isin(FIELDS, sea), 1, 2)

    def set_rules(self):
        self.rule = self.random.choice(list(RULES))
        self.b.session.send_rules(parse_rules([self.rule]))
        idle(self.b)

    def delete_the_delivered(self):
        before = set(stored(self.b))
        self.b.command(d.DELETE_CAPTURES, first=1, last=999)
        for capture in before - set(stored(self.b)):
            self.check(capture)

    def short_pass(self):
        call("station", "--config", self.b.rig.config_file, "--out", self.out, "--seconds", self.random.random())

    def long_pass(self):
        a_pass(self.b, self.out)

    def reset(self):
        self.b.kill()
        self.b.start(FEW_EXTRACTS)


@pytest.mark.parametrize("seed", range(3))
def test_a_cube_waits_for_what_its_rule_asks_of_its_latest_map(seed, tmp_path):
    with bench(apids=QUIET, patch=FEW_EXTRACTS, **room_for(4)) as b:
        day = Day(b, tmp_path, seed)
        steps = [day.capture] * 22 + [day.relabel] * 9 + [day.set_rules, day.short_pass, day.long_pass] * 4
        steps += [day.reset, day.delete_the_delivered] * 2
        for step in day.random.sample(steps, len(steps)):
            step()
        for _ in range(2):  # and nothing waits for ever
            day.long_pass()
        day.delete_the_delivered()
        assert set(stored(b)) <= day.floats and day.checked >= 4
