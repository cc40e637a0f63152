"""A test whose tool is missing skips, except in CI."""

import os
import platform
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
IS_EMULATED = platform.machine() == "armv7l"  # and so some forty times slower


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def need(*commands):
    for command in commands:
        if not shutil.which(command):
            unavailable(f"{command} is not installed")
    return shutil.which(commands[0])
