"""`anchorline-flight`: the payload process."""

import argparse
import logging
import os
import sys
from contextlib import closing
from pathlib import Path

from flight_app import InputError, __version__


def use_one_blas_thread() -> None:
    """Call before numpy loads. The pipeline has its own threads, and more would only cost memory."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="anchorline-flight",
        description="Receive frames, classify them, and send maps and telemetry.",
        epilog="example:\n  %(prog)s --config payload.toml --new-key\n  %(prog)s --config payload.toml",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--config", type=Path, metavar="FILE", help="the TOML file; see docs/configuration.md")
    parser.add_argument("--version", action="version", version=__version__)
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--new-key", action="store_true", help="create the command key that the file names, and exit")
    instead.add_argument("--check", action="store_true", help="print the configuration as understood, and exit")
    instead.add_argument("--self-test", action="store_true", help="classify a known scene, and exit")
    arguments = parser.parse_args()
    if not arguments.config and not arguments.self_test:
        parser.error("--config is required")
    return arguments


def _run(arguments: argparse.Namespace) -> int:
    # Each branch imports only what it uses: on the board, the whole payload is slow to load.
    from flight_app.payload.config import create_key, load_config

    config = load_config(arguments.config) if arguments.config else None
    if arguments.self_test or config is None:
        from flight_app.classifier.streams import Workers
        from flight_app.payload.jobs.selftest import self_test

        with closing(Workers()) as workers:
            self_test(workers)
        print("self-test passed")
    elif arguments.new_key:
        create_key(config.key_file)
        print(f"wrote {config.key_file}; the station needs a copy")
    elif arguments.check:
        from flight_app.pipeline.files import read_calibration

        if config.calibration:
            read_calibration(config.calibration)
        for name, value in vars(config).items():
            print(f"{name} = {dict(sorted(value.items())) if isinstance(value, dict) else value}")
    else:
        from flight_app.payload.loop import Payload

        logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
        status = Payload(config).run()
        logging.shutdown()
        os._exit(status)  # a normal exit would wait for a hung compute thread
    return 0


def main() -> int:
    arguments = _arguments()
    use_one_blas_thread()
    try:
        return _run(arguments)
    except (InputError, OSError) as error:
        print(f"anchorline-flight: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1


if __name__ == "__main__":
    sys.exit(main())
