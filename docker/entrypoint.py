"""What the image does with its arguments.

(none)                 play the cube in /input, with labels.csv or model.bin if one is beside it; or else the demo
payload [--config F]   run the payload alone, with its store and key in /store
anything else          an `anchorline` command, such as: simulate /input/scene.hdr --out /results --classes 6
"""

import os
import sys
from pathlib import Path

from flight_app import InputError

INPUT, RESULTS, STORE = Path("/input"), Path("/results"), Path("/store")
CONFIG = Path(__file__).with_name("payload.toml")
_LABEL_SOURCES = {"labels.csv": "--labels", "model.bin": "--model", "truth.npy": "--truth"}


def _require_writable(*volumes: Path) -> None:
    for volume in volumes:
        if not os.access(volume, os.W_OK):
            raise InputError(
                f'user {os.getuid()} cannot write to {volume}: make the folder yours, and add --user "$(id -u)"'
            )


def _play() -> list[str]:
    files = sorted(path for path in INPUT.glob("[!.]*") if path.name not in _LABEL_SOURCES)
    if not files and not any(INPUT.glob("[!.]*")):
        return ["demo", "--out", str(RESULTS)]
    cubes = (
        [INPUT]
        if (INPUT / "capture_config.ini").exists()
        else [f for f in files if f.suffix.lower() == ".hdr"] or files
    )
    if len(cubes) != 1:
        raise InputError(
            f"{INPUT} holds {len(cubes)} files that could be the cube: say `simulate {INPUT}/NAME --out {RESULTS}`"
        )
    sources = [f"{flag}={INPUT / name}" for name, flag in _LABEL_SOURCES.items() if (INPUT / name).exists()]
    return ["simulate", str(cubes[0]), "--out", str(RESULTS), *sources]


def _payload(arguments: list[str]) -> int:
    from flight_app.__main__ import main, use_one_blas_thread

    use_one_blas_thread()
    from flight_app.payload.config import create_key

    if not (STORE / "command.key").exists():
        create_key(STORE / "command.key")
    sys.argv[1:] = ["--config", str(CONFIG), *arguments]
    return main()


def run(arguments: list[str]) -> int:
    from ground_sim.cli import main

    try:
        if arguments[:1] == ["payload"]:
            _require_writable(STORE)
            return _payload(arguments[1:])
        if not arguments:
            _require_writable(RESULTS)
        if arguments[:1] in (["--help"], ["-h"]):
            print(__doc__)
        return main(arguments or _play())
    except InputError as error:
        print(f"anchorline: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(run(sys.argv[1:]))
