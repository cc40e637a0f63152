"""`anchorline-flight`: the payload process, or one stored capture."""

import argparse
import gc
import logging
import os
import sys
from contextlib import closing
from pathlib import Path

from flight_app import InputError, __version__
from flight_app.base.allocator import share_one_heap
from flight_app.classifier.settings import FEATURES, SOLVES, Settings
from flight_app.one_shot.folder import claiming

_SETTINGS = "anchors", "classes", "features", "theta", "seed", "solve", "ask"
_OF_ONE_CAPTURE = (
    "out",
    "model",
    "labels",
    "extend",
    "calibration",
    "rules",
    "encoding",
    "class_field",
    "hypso_values",
    *_SETTINGS,
)


def use_one_blas_thread() -> None:
    """Call before numpy loads. The pipeline has its own threads, and more would only cost memory."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="anchorline-flight",
        usage="%(prog)s --process CAPTURE --out DIR [--model FILE | --labels CSV] [OPTION ...]\n"
        "       %(prog)s --config FILE [--new-key | --check]\n       %(prog)s --self-test",
        description="Classify one stored capture; or receive frames, classify them, and send maps and telemetry.",
        epilog="example:\n  %(prog)s --process capture --out result --model model.bin\n"
        "  %(prog)s --config payload.toml --new-key\n  %(prog)s --config payload.toml",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=__version__)
    parser.add_argument("--config", type=Path, metavar="FILE", help="run as a service; see docs/configuration.md")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--new-key", action="store_true", help="create the command key that the file names, and exit")
    instead.add_argument("--check", action="store_true", help="print the configuration as understood, and exit")
    instead.add_argument("--self-test", action="store_true", help="classify a known scene, and exit")
    instead.add_argument(
        "--process", type=Path, metavar="CAPTURE", help="classify a HYPSO folder or an ENVI cube, and exit"
    )
    group = parser.add_argument_group("with --process", "With neither a model nor labels, the map is of clusters.")
    group.add_argument(
        "--out", type=Path, metavar="DIR", help="for downlink.bin, labels.bin, verdict.json and model.bin"
    )
    source = group.add_mutually_exclusive_group()
    source.add_argument("--model", type=Path, metavar="FILE", help="apply this model.bin, in one pass")
    source.add_argument("--labels", type=Path, metavar="CSV", help="learn from these: columns line, sample, class")
    group.add_argument("--calibration", type=Path, metavar="FILE", help="the camera's gain, offset and smile, as .npz")
    group.add_argument("--rules", type=Path, metavar="FILE", help="rules, one a line, for the verdict and an extract")
    group = parser.add_argument_group("with --process, less often")
    group.add_argument("--extend", type=Path, metavar="MODEL", help="with --labels: add them to this model.bin")
    group.add_argument(
        "--hypso-values", action="store_true", default=None, help="in labels.bin: sea 0, land 1, cloud 2, unknown 255"
    )
    group.add_argument(
        "--anchors", type=int, metavar="M", help=f"pixels to propose for labelling (default: {Settings.anchors})"
    )
    group.add_argument(
        "--ask",
        type=int,
        metavar="N",
        help="propose N pixels to label next; with --model, only if it has much to learn",
    )
    group.add_argument("--classes", type=int, metavar="C", help="clusters to find (default: chosen from the data)")
    group.add_argument(
        "--features",
        choices=FEATURES,
        help="context smooths within fields; pixel uses each spectrum alone (default: auto)",
    )
    group.add_argument(
        "--solve", choices=SOLVES, help="whole propagates labels to every pixel, and not only to those in doubt"
    )
    group.add_argument(
        "--theta", type=int, metavar="N", help=f"pixels that are classified together (default: {Settings.theta})"
    )
    group.add_argument("--seed", type=int, metavar="S", help="the same seed gives the same map (default: 0)")
    group.add_argument("--encoding", metavar="NAME", help="of a label file that is not Unicode, such as cp1251")
    group.add_argument("--class-field", metavar="NAME", help="the label file's column that holds the class")
    return parser


def _check(arguments: argparse.Namespace) -> None:
    if arguments.process:
        if arguments.config:
            raise InputError("--process needs no --config: give --calibration and --rules as files")
        if not arguments.out:
            raise InputError("--process needs --out")
        if arguments.ask and not (arguments.model or arguments.labels):
            raise InputError("--ask proposes pixels after a class map, so it needs --model or --labels")
        if arguments.extend and not arguments.labels:
            raise InputError("--extend adds labels to a model, so it needs --labels")
    elif stray := [name for name in _OF_ONE_CAPTURE if getattr(arguments, name) is not None]:
        raise InputError(f"--{stray[0].replace('_', '-')} goes with --process")
    elif not arguments.config and not arguments.self_test:
        raise InputError("--config is required, or --process (see `anchorline-flight --help`)")


def _process(arguments: argparse.Namespace, settings: Settings) -> None:
    gc.disable()  # it would only walk through the modules as they load; arrays are freed without it
    from flight_app.one_shot.run import Task, process_stored

    files = arguments.model or arguments.extend, arguments.labels, arguments.calibration, arguments.rules
    task = Task(
        arguments.process,
        arguments.out,
        settings,
        *files,
        arguments.encoding,
        bool(arguments.hypso_values),
        arguments.class_field,
    )
    gc.freeze()
    gc.enable()
    line, notes = process_stored(task)
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    print(line.encode(sys.stdout.encoding or "ascii", "backslashreplace").decode(sys.stdout.encoding or "ascii"))


def _run(arguments: argparse.Namespace) -> int:
    # Each branch imports only what it uses: on the board, the whole payload is slow to load.
    if arguments.process:
        settings = Settings(**{name: value for name in _SETTINGS if (value := getattr(arguments, name)) is not None})
        with claiming(arguments.out):
            _process(arguments, settings)
        return 0
    from flight_app.payload.config import create_key, load_config

    config = load_config(arguments.config) if arguments.config else None
    if arguments.self_test or config is None:
        from flight_app.classifier.common.streams import Workers
        from flight_app.payload.jobs.selftest import self_test

        with closing(Workers()) as workers:
            self_test(workers)
        print("self-test passed")
    elif arguments.new_key:
        create_key(config.key_file)
        print(f"wrote {config.key_file}; the station needs a copy")
    elif arguments.check:
        from flight_app.inputs.files import read_calibration

        if config.calibration:
            read_calibration(config.calibration)
        for name, value in vars(config).items():
            print(f"{name} = {dict(sorted(value.items())) if isinstance(value, dict) else value}")
    else:
        from flight_app.payload.loop import Payload

        logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
        gc.freeze()  # or every full collection would walk through the modules
        status = Payload(config).run()
        logging.shutdown()
        os._exit(status)  # a normal exit would wait for a hung compute thread
    return 0


def main() -> int:
    arguments = _parser().parse_args()
    use_one_blas_thread()
    share_one_heap()
    try:
        _check(arguments)
        return _run(arguments)
    except (InputError, OSError) as error:
        print(f"anchorline-flight: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("anchorline-flight: interrupted", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())
