import ast
import sys

from tests.support.tools import ROOT


def test_flight_app_imports_only_what_the_bundle_holds():
    """Four of the six packages that it may use: scipy and pyzmq would cost memory, start-up and uplink."""
    imported = set()
    for path in (ROOT / "flight_app").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.split(".")[0])
    assert imported - sys.stdlib_module_names == {"flight_app", "numpy", "msgpack", "psutil", "crcmod"}
