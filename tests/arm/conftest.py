import pytest

from tests.support.tools import need


@pytest.fixture(autouse=True, scope="session")
def cross_tools():
    need("qemu-arm", "arm-linux-gnueabihf-gcc", "cmake", "apt-get")
