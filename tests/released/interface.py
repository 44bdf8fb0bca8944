"""What programs may rely on, as one fact a line."""

import dataclasses
import importlib
import inspect
import re
import typing
from pathlib import Path

import typer
from pydantic import BaseModel

from fxhekm.boards.description import board_names
from fxhekm.designs.schema import DesignTables
from fxhekm_cli.main import COMMANDS, _application
from fxhekm_hil.wire import protocol

ROOT = Path(__file__).parents[2]
PACKAGES = ("fxhekm", "fxhekm.readers", "fxhekm.theory", "fxhekm.paper", "fxhekm_codegen", "fxhekm_hil")
HEADERS = ("firmware/core/fxhekm.h", "firmware/library/fxhekm_agent.h")
PRIVATE_MACRO = re.compile(r"#define FXHEKM_(T|SAMPLE|WORD|GENERAL_WORDS)\b")


def flags(command):
    found = typer.main.get_command(_application([command])).commands[command]
    return {flag for option in found.params for flag in (*option.opts, *option.secondary_opts) if flag.startswith("--")}


def facts():
    boards = (f"board {name}" for name in board_names())
    return {*boards, *_python(), *_commands(), *_design_keys(DesignTables), *_c(), *_protocol()}


def _python():
    manual = " ".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/**/*.md"))
    documented = set(re.findall(r"`(?:\w+\.)?([a-z]\w*)[`(]", manual))
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            yield from _callable(path, thing)
            if inspect.isclass(thing) and not issubclass(thing, Exception):
                fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
                for member in documented & {
                    *(name for base in thing.__mro__ if base.__module__.startswith("fxhekm") for name in vars(base)),
                    *fields,
                }:
                    yield from _callable(f"{path}.{member}", getattr(thing, member, None))


def _callable(path, thing):
    yield f"python {path}"
    if inspect.isfunction(thing) or inspect.ismethod(thing):
        for place, argument in enumerate(inspect.signature(thing).parameters.values()):
            yield f"python {path} takes {argument.name}" + f" at {place}" * (argument.kind != argument.KEYWORD_ONLY)
            if argument.default is not argument.empty:
                yield f"python {path} can do without {argument.name}"


def _commands():
    return (f"command {command} {flag}" for command in COMMANDS for flag in flags(command))


def _design_keys(annotation, prefix=""):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        for key, field in annotation.model_fields.items():
            yield f"design {prefix}{key}"
            if annotation.__name__ != "FileTable":
                yield from _design_keys(field.annotation, f"{prefix}{key}.")
    for inner in typing.get_args(annotation):
        yield from _design_keys(inner, prefix)


def _c():
    source = "".join((ROOT / name).read_text(encoding="utf-8") for name in HEADERS)
    header = re.sub(r"/\*.*?\*/", "", source, flags=re.DOTALL)
    lines = re.findall(r"^\w.*\);$|^#define \w+(?:\(.*\))?", header, re.MULTILINE)
    yield from (f"c {line}" for line in lines if not PRIVATE_MACRO.match(line))
    for members, name in re.findall(r"typedef struct \{(.*?)\} (\w+);", header, re.DOTALL):
        for place, member in enumerate(members.split(";")[:-1]):
            yield f"c {name} has {member.strip()} at {place}"


def _protocol():
    for kind in (protocol.Command, protocol.Answer, protocol.Region, protocol.Flag):
        yield from (f"protocol {kind.__name__} {name} is {item.value}" for name, item in kind.__members__.items())
