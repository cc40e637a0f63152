"""A test whose tool is missing skips, except in CI."""

import os
import platform
import shutil
import socket
from contextlib import ExitStack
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


def free_ports(count):
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]
