"""Checking a design's values, and saying what is wrong with them in the file's own terms."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from fxhekm.control.rules import RULES
from fxhekm.designs import schema
from fxhekm.designs.controller_table import ControllerTable
from fxhekm.designs.target_table import TargetTable
from fxhekm.designs.values import MAX_LEVEL, FanNoise, FileTable, Generated, Impulses, StableNoise, listed
from fxhekm.support.errors import InputError, suggest

MAX_PROBLEMS = 8
NEAREST_M = 0.01
MAX_POWER = 100  # |e|^p leaves float64's range soon after

_TABLES: dict[str, type[BaseModel]] = {
    "": schema.DesignTables,
    "plant": schema.PlantTable,
    "converters": schema.Converters,
    "changes": schema.Change,
    "variants": schema.Variant,
    "duct": schema.Duct,
    "room": schema.Room,
    "noise": schema.NoiseTable,
    "controller": ControllerTable,
    "target": TargetTable,
    "require": schema.RequireTable,
    "<file>": FileTable,
    "<stable>": StableNoise,
    "<impulses>": Impulses,
    "<fan>": FanNoise,
}
_SECTIONS = ("", "plant", "noise", "controller", "target", "require")
_EXPECTED = {
    "int_type": "should be a whole number",
    "float_type": "should be a number",
    "bool_type": "should be true or false",
    "string_type": "should be text in quotes",
    "list_type": "should be a list",
    "model_type": "should be a table",
    "finite_number": "should be a finite number",
    "too_short": "should not be empty",
    "string_too_short": "should not be empty",
}
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def validate(values: Mapping[str, Any], label: str) -> schema.DesignTables:
    """The checked tables, or an `InputError` that lists what is wrong in the design called `label`."""
    stored = values.get("format")
    if isinstance(stored, int) and stored != schema.FORMAT:
        remedy = "Upgrade fxhekm." if stored > schema.FORMAT else f"Write `format = {schema.FORMAT}`."
        raise InputError(f"{label} has format {stored}, and this fxhekm reads format {schema.FORMAT}. {remedy}")
    try:
        tables = schema.DesignTables.model_validate(dict(values))
        problems = [*_rule_problems(tables.controller), *_plant_problems(tables), *_noise_problems(tables)]
        problems += _conflicts(tables)
    except ValidationError as error:
        # A misspelt key is also reported as missing; the misspelling is the one to mend.
        details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        problems = [_explain(detail) for detail in details[:MAX_PROBLEMS]]
    if problems:
        raise InputError(f"{label}: " + "\n  ".join(problems))
    return tables


def _explain(detail: ErrorDetails) -> str:
    place, kind, value = detail["loc"], detail["type"], detail["input"]
    key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in place if p not in _TAGS).lstrip(".")
    if kind == "extra_forbidden":
        table = next((part for part in reversed(place[:-1]) if isinstance(part, str)), "")
        return _unknown(key, str(place[-1]), list(_TABLES[table].model_fields))
    if kind == "missing":
        line = f"`format = {schema.FORMAT}` as the first line" if key == "format" else "it"
        return f"{key} is missing. Add {line}; `fxhekm init` writes an example."
    context = detail.get("ctx", {})
    if kind in ("too_short", "too_long") and context.get("min_length", context.get("max_length")) == 3:
        return f"{key} should be three numbers, [x, y, z], but is {_shown(value)}."
    if kind == "too_long":
        return f"{key} has {context['actual_length']} entries, and the limit is {context['max_length']}. Remove some."
    bound = next((f"should be {words} {context[name]:g}" for name, words in _BOUNDS.items() if name in context), None)
    expected = bound or _EXPECTED.get(kind) or detail["msg"].removeprefix("Input ").removeprefix("String ")
    advice = ""
    if kind == "literal_error" and isinstance(value, str):
        advice = " " + suggest(value, context["expected"].split("'")[1::2])
    elif kind in ("int_type", "float_type", "bool_type") and isinstance(value, str):
        advice = " Write it without quotes."
    return f"{key} {expected}, but is {_shown(value)}.{advice}"


_TAGS = ("<name>", "<numbers>", "<list>", "<rows>", "<file>", "<stable>", "<impulses>", "<fan>")


def _shown(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _unknown(key: str, word: str, known: list[str]) -> str:
    homes = [section for section in _SECTIONS if word in _TABLES[section].model_fields]
    if homes:
        return f"{key} is not a known key. Move it {f'under [{homes[0]}]' if homes[0] else 'above the first table'}."
    return f"{key} is not a known key. {suggest(word, known)}"


def _rule_problems(controller: ControllerTable) -> Iterator[str]:
    rule = RULES.get(controller.algorithm)
    if rule is None:
        yield f"controller.algorithm '{controller.algorithm}' is not known. {suggest(controller.algorithm, RULES)}"
        return
    for name, value in (controller.model_extra or {}).items():
        key, limit = f"controller.{name}", MAX_POWER if name == "p" else MAX_LEVEL**2
        if name not in rule.values and any(name in other.values for other in RULES.values()):
            yield f"{key} is not a parameter of {rule.name}, which has {', '.join(rule.values)}. Remove it."
        elif name not in rule.values:
            yield _unknown(key, name, [*rule.values, *ControllerTable.model_fields])
        elif isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < math.inf:
            yield f"{key} should be a finite number, but is {_shown(value)}."
        elif not 1 / limit**2 <= value <= limit:
            yield f"{key} should be above 0 (from {1 / limit**2:g} to {limit:g}), but is {_shown(value)}."


def _plant_problems(tables: schema.DesignTables) -> Iterator[str]:
    plant, duct, room = tables.plant, tables.plant.duct, tables.plant.room
    model = "[plant.duct]" if duct else "[plant.room]"
    if plant.model is None and plant.secondary is None:
        yield "plant.secondary is missing. Name its impulse response; `fxhekm init` writes an example."
    if plant.model and (plant.primary is not None or plant.secondary is not None):
        yield f"[plant] names measured paths, and also has {model}, which models them. Delete one or the other."
    if duct and room:
        yield "[plant.duct] and [plant.room] both model the paths. Delete one or the other."
    if duct and not ((duct.reference_m or 0) < duct.loudspeaker_m <= duct.error_m < duct.length_m):
        yield "plant.duct should have reference_m < loudspeaker_m <= error_m < length_m. Measure each from the fan."
    if room:
        yield from _room_problems(room)
    if plant.model and "temperature_c" in plant.model_fields_set:
        yield f"plant.temperature_c is for measured paths. Move it under {model}."
    if tables.noise.error is not None:
        plants: dict[str, schema.PlantTable | schema.Alteration] = {"plant": plant, **plant.alterations}
        for key, table in plants.items():
            if table.primary is not None:
                yield f"{key}.primary and noise.error both give the noise at the error microphone. Keep one."
            if isinstance(getattr(table, "primary_gain", None), list):
                yield f"{key}.primary_gain multiplies all of noise.error. Give one number."
    elif plant.model is None and plant.primary is None:
        yield "plant.primary is missing. Name its impulse response, or a recording at that microphone as noise.error."
    elif (duct and duct.reference_m is None) or (room and not room.source_m):
        key = "plant.duct.reference_m" if duct else "plant.room.source_m"
        yield f"{key} is missing. Add it, or give the noise at the error microphone as noise.error."
    names = [variant.name for variant in plant.variants if variant.name]
    if len(set(names)) < len(names):
        yield "Two of plant.variants have the same name. Rename one."


def _room_problems(room: schema.Room) -> Iterator[str]:
    for key in ("source_m", "loudspeaker_m", "error_m"):
        for k, place in enumerate(getattr(room, key)):
            if not all(0 < along < size for along, size in zip(place, room.size_m, strict=True)):
                yield f"plant.room.{key}[{k}] is not inside the room. Measure it from a corner, within size_m."
            elif key != "error_m" and min(math.dist(place, microphone) for microphone in room.error_m) < NEAREST_M:
                yield f"plant.room.{key}[{k}] touches a microphone. Leave at least {NEAREST_M:g} m between them."


def _noise_problems(tables: schema.DesignTables) -> Iterator[str]:
    noise, referenced = tables.noise, tables.referenced
    given = {key: listed(getattr(noise, key)) for key in schema.SIGNALS}
    if noise.reference is None and referenced:
        yield 'noise.reference is missing. Add it or, with no reference, set controller.structure = "feedback".'
    elif noise.reference is None and noise.error is None:
        yield "noise.error is missing. Give the noise at the error microphone: a recording, or generated noise."
    elif noise.error is not None and referenced:
        for key in ("reference", "error"):
            if any(isinstance(signal, Generated) for signal in given[key]):
                yield (
                    f"noise.{key} is generated, so noise.reference and noise.error have nothing in common. Name "
                    "recordings made at the same time, or give plant.primary in place of noise.error."
                )
    for key, signals in given.items():
        if any(isinstance(fan, FanNoise) and fan.blade_hz > 0.4 * tables.sample_rate for fan in signals):
            yield f"noise.{key}.blade_hz should be at most {0.4 * tables.sample_rate:g}. Raise sample_rate."


def _conflicts(tables: schema.DesignTables) -> Iterator[str]:
    noise, controller = tables.noise, tables.controller
    if noise.seconds is not None and noise.samples is not None:
        yield "noise.seconds and noise.samples are both set. Keep one."
    if controller.delta is not None and controller.delta_db is not None:
        yield "controller.delta and controller.delta_db are both set. Keep one."
    if controller.whitening is not None and controller.whitening_taps not in (None, len(controller.whitening)):
        yield "controller.whitening_taps is not the length of controller.whitening. Remove one of them."
    rows = listed(controller.whitening or [])  # with several inputs, one for each tap
    if len(set(map(len, rows))) > 1:
        yield "The rows of controller.whitening differ in length. Give each a number for each input."
    elif controller.whitening and not any(map(any, rows)):
        yield "controller.whitening is all zeros. Write [] to turn whitening off."
    whitening = max(len(controller.whitening or ()), controller.whitening_taps or 0)
    if controller.taps is not None and whitening >= controller.taps:
        yield f"The whitening filter ({whitening} taps) must be shorter than controller.taps. Shorten it."
    if (controller.dc_block_hz or 0) > (most := tables.sample_rate / (controller.decimation or 1) / 20):
        yield f"controller.dc_block_hz should be at most {most:g}, a twentieth of the controller's rate."
    for key in ("stability_margin", "amplification_db"):
        if controller.structure == "feedforward" and getattr(tables.require, key):
            yield f"require.{key} is for a feedback loop. Remove it, or set controller.structure."
    yield from tables.target.problems()
