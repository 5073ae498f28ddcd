"""Print the public interface of the installed ROPE, one fact a line.

`tests/released_interface.txt` is this script's output for the releases, and a test checks
that each of its lines is still printed. Add to that file when you make a release.
"""

import argparse
import inspect
from collections.abc import Iterator
from enum import Enum
from importlib import import_module
from importlib.util import find_spec
from typing import Any, get_args, get_type_hints

from service.api import specs
from service.app import create_app
from service.cli import COMMANDS
from service.settings import Settings

PACKAGES = [
    "rope_client",
    "rope_engine",
    "rope_engine.adaptive",
    "rope_engine.analysis",
    "rope_engine.groups",
    "rope_engine.jit",
    "rope_engine.paper",
    "rope_engine.recording",
    "service.client",
]
# Named in the manual, in modules that have no `__all__`.
DOCUMENTED = {
    "rope_engine.simulate": ["breathing", "ecg", "movement", "rossler"],
    "service.wire.binary": ["pack"],
}


def python_names() -> Iterator[str]:
    exported = {name: import_module(name).__all__ for name in PACKAGES if find_spec(name)}
    for module, names in (exported | DOCUMENTED).items():
        for name in names:
            yield from describe(f"{module}.{name}", getattr(import_module(module), name))


def describe(name: str, value: Any) -> Iterator[str]:
    yield name
    if inspect.isfunction(value) or inspect.ismethod(value):
        yield from arguments(name, value)
    if not inspect.isclass(value):
        return
    if issubclass(value, BaseException):
        yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-3])
    if issubclass(value, Enum):
        yield from (f"{name}.{each.name} = {each.value}" for each in value)
        return
    if fields := getattr(value, "_fields", None):
        yield f"{name} unpacks as {', '.join(fields)}"
        yield from arguments(name, next(base for base in value.__mro__ if "_fields" in vars(base)))
    yield from (f"{name}.{field}" for field in getattr(value, "__dataclass_fields__", ()))
    if not name.endswith(("Stream", "Streams")):  # only a client makes one
        yield from arguments(name, value)
    for member in dir(value):
        if not member.startswith("_") and not hasattr(Exception, member):
            yield from describe(f"{name}.{member}", getattr(value, member))


def arguments(name: str, function: Any) -> Iterator[str]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # a built-in's
        return
    for place, each in enumerate(p for p in parameters if p.name != "self"):
        if each.kind is each.VAR_KEYWORD:
            for keywords in get_args(each.annotation):
                yield from (f"{name}({keyword}=)" for keyword in get_type_hints(keywords))
        elif each.kind is not each.VAR_POSITIONAL:
            yield f"{name}({each.name}=)"
            if each.kind is not each.KEYWORD_ONLY:
                yield f"{name}({each.name} is argument {place})"
            if isinstance(each.default, str | int | float | None):
                yield f"{name}({each.name} defaults to {each.default})"


def command_line() -> Iterator[str]:
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        import_module(f"service.cli.{command}").add_arguments(parser)
        for action in parser._actions:
            for flag in action.option_strings:
                yield f"rope {command} {flag}"
                yield from (f"rope {command} {flag} {choice}" for choice in action.choices or ())
    yield from (f"ROPE_{name.upper()}" for name in Settings.model_fields)


def wire() -> Iterator[str]:
    rest, sockets = specs.openapi(create_app()), specs.asyncapi()
    for path, operations in rest["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            yield from (f"{route} gives {status}" for status in operation["responses"])
            yield from (f"{route} takes {each['name']}" for each in operation.get("parameters", ()))
    for channel in sockets["channels"].values():
        names = [*channel["messages"], *channel["bindings"]["ws"]["query"]["properties"]]
        yield from (f"websocket {channel['address']} has {name}" for name in names)
    for document in rest, sockets:
        for name, schema in document["components"]["schemas"].items():
            for field, about in schema.get("properties", {}).items():
                yield f"{name}.{field}"
                for option in about.get("anyOf", [about]):
                    yield from (f"{name}.{field} may be {each}" for each in option.get("enum", ()))


def facts() -> list[str]:
    return sorted({*python_names(), *command_line(), *wire()})


if __name__ == "__main__":
    print(*facts(), sep="\n")
