"""The folder that `--process` writes. It never shows a file in part, nor one capture's results as another's."""

from collections.abc import Iterable
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

from flight_app.base.files import replacing, sync_directory

_OF_A_CAPTURE = "downlink.bin", "verdict.json", "labels.bin"  # the first says that the others are whole


def withdraw_results(out: Path) -> None:
    """Before anything can fail. The last capture's files are kept as `NAME.previous`, until new ones are whole."""
    earlier = {path: path.read_bytes() for name in _OF_A_CAPTURE if (path := out / name).is_file()}
    for path in earlier:
        path.unlink()
    if earlier:
        sync_directory(out)
    for path, data in earlier.items():
        path.with_name(f"{path.name}.previous").write_bytes(data)


def write_results(out: Path, files: dict[str, Iterable[bytes]]) -> None:
    """They appear in the order given. An earlier model is renamed, since it may have cost labels."""
    with ExitStack() as stack:
        for name, parts in reversed(files.items()):
            stack.enter_context(replacing(out / name)).writelines(parts)
        if "model.bin" in files:
            with suppress(FileNotFoundError):
                (out / "model.bin").rename(next(p for n in count(1) if not (p := out / f"model.{n}.bin").exists()))
    for name in _OF_A_CAPTURE:
        (out / f"{name}.previous").unlink(missing_ok=True)
