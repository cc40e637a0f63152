"""Seeded days of rules, models, cut captures, wipes and queued commands, on a real payload."""

import random

import pytest

from flight_app.protocol import dictionary as d
from flight_app.rules import parse_rules
from ground_sim.station.session import CommandFailed
from tests.support.bench import bench
from tests.support.commandline import succeed
from tests.support.mission import (
    CLEAR,
    CLOUDY,
    MISSPELT,
    QUIET,
    RULES,
    a_pass,
    cubes_in_the_index,
    holding,
    idle,
    index,
    model_with,
    stored,
    take,
    wipe,
)


class History:
    """Draws an operator's day, and keeps its own account of which cubes may go."""

    RULES = (RULES, MISSPELT, ("less than 25 % Cloud: cube may go",), ("more than 60 % Haze: cube may go",))

    def __init__(self, b, out, seed):
        self.b, self.out, self.random = b, out, random.Random(seed)
        self.rules, self.model, self.captures = (), None, {}
        self.queued, self.pinned = [], set()
        self.is_folder_current = False
        self.a_pass()
        self.set_up()

    def set_up(self):
        self.set_rules()
        self.select_model()

    def may_go(self, number):
        name, cloud, unknown = self.captures[number]
        if self.rules == RULES:
            return name == "Cloud" and (cloud > 60 or cloud + unknown <= 60)
        if self.rules == self.RULES[2]:
            return name == "Cloud" and cloud + unknown < 25
        return self.rules == self.RULES[3] and name == "Haze" and cloud > 60

    def capture(self):
        (cube, cloud), lines = self.random.choice([(CLEAR, 30), (CLOUDY, 80)]), self.random.choice([40, 40, 12])
        before = set(stored(self.b))
        take(self.b, cube, lines=lines)
        after = set(stored(self.b))
        for number in before - after:
            assert self.may_go(number) and number not in self.pinned
        for number in after - before:
            self.captures[number] = self.model, cloud * lines / 40, 100 - 100 * lines / 40

    def set_rules(self):
        rules = self.random.choice([RULES, *self.RULES])
        try:
            self.b.session.send_rules(parse_rules(rules))
            self.rules = rules
        except CommandFailed as error:
            assert "no class is named" in str(error)
        idle(self.b)

    def select_model(self):
        self.model = self.random.choice(["Cloud", "Cloud", "Haze"])
        self.b.go_live(model_with(self.model))

    def queue(self):
        words = self.random.choice(["pin-capture", "delete-capture"]), self.random.randint(1, 5)
        succeed("send", "--queue", self.out, *words)
        if self.is_folder_current:
            self.queued.append(words)

    def wipe(self):
        wipe(self.b)
        self.rules, self.model, self.captures, self.queued, self.pinned = (), None, {}, [], set()
        self.is_folder_current = False
        self.set_up()

    def a_pass(self):
        expected = set(stored(self.b))
        a_pass(self.b, self.out)
        for command, number in self.queued:
            if command == "pin-capture" and number in expected:
                self.pinned.add(number)
            elif number not in self.pinned:
                expected.discard(number)
        self.queued, self.is_folder_current = [], True
        assert stored(self.b) == cubes_in_the_index(self.out) == sorted(expected)
        assert index(self.out).count(">pinned<") == len(self.pinned)


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_a_cube_goes_only_by_a_rule_that_was_judged_or_a_command_meant_for_it(seed, tmp_path):
    with bench(apids=QUIET, **holding(3)) as b:
        history = History(b, tmp_path, seed)
        steps = [history.capture] * 20 + [history.set_rules, history.queue] * 6 + [history.select_model] * 4
        steps += [history.a_pass, history.a_pass, history.wipe]
        for step in history.random.sample(steps, len(steps)):
            step()
        history.a_pass()
        assert any("to make room" in event["reason"] for event in b.all(d.CAPTURE_DELETED))
