"""Prints as JSON what a program may rely on in the release that is installed. Every release's Python can run it."""

import argparse
import inspect
import json
import sys
from importlib.metadata import distribution

import flight_app
from flight_app import codec
from flight_app.protocol import dictionary


class Caught(BaseException):
    pass


def parser_of(main):
    """Each release builds it elsewhere, so it is caught as it is used."""

    def catch(parser, *_):
        raise Caught(parser)

    argparse.ArgumentParser.parse_known_args = catch
    sys.argv[1:] = ["--version"]
    try:
        main()
    except Caught as caught:
        return caught.args[0]


def arguments_of(command, parser):
    positions = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from arguments_of(f"{command} {name}", inner)
            continue
        for name in action.option_strings or [f"argument {positions.index(action) + 1}"]:
            takes = {"choices": action.choices and list(map(str, action.choices)), "values": action.nargs}
            yield f"{command} {name}", takes | {"required": action.required}


def parameters_of(function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        default = None if each.default is each.empty else repr(each.default)
        place = None if each.kind is each.KEYWORD_ONLY else place
        yield f"{function.__name__}({each.name})", {"place": place, "default": default}


def packets():
    for message in vars(dictionary).values():
        if isinstance(message, type(dictionary.PING)):
            code = message.apid, message.service, message.subtype, message.ident
            layout = code, [(field.name, field.type) for field in message.fields]
            yield message.name, {"layout": layout, "choices": [field.choices for field in message.fields]}


def interface():
    arguments, parameters = {}, {}
    for script in distribution("anchorline").entry_points.select(group="console_scripts"):
        arguments.update(arguments_of(script.name, parser_of(script.load())))
    for function in (flight_app.classify, flight_app.Classification, codec.encode_map, codec.decode_map):
        parameters.update(parameters_of(function))
    return {"arguments": arguments, "parameters": parameters, "packets": dict(packets())}


if __name__ == "__main__":
    json.dump(interface(), sys.stdout)
