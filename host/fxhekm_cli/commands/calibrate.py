"""`fxhekm calibrate`."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

import fxhekm
import fxhekm_hil
from fxhekm.support import InputError, suggest
from fxhekm_cli.commands.hil import PortOption
from fxhekm_cli.console import DesignArgument, ForceOption, JsonOption, finish, note

ACTIONS = ("get", "set", "save", "reset")
MOST_SHOWN = 12


def calibrate(
    action: Annotated[str, typer.Argument(metavar="ACTION", help="get, set, save or reset.", show_default=False)],
    design: DesignArgument,
    values: Annotated[
        list[str] | None, typer.Argument(metavar="[KEY=VALUE]...", help="For set: changes to DESIGN, such as rho=0.01.")
    ] = None,
    port: PortOption = "auto",
    keep_weights: Annotated[
        bool, typer.Option("--keep-weights", help="For set and save: start from the weights as they have adapted.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(help="For get: the paths and weights (.npz). For set: the design as it was sent.")
    ] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Read, change or save a device's tuning, paths and weights, with no rebuild."""
    from fxhekm.internals import check_destination, save_design
    from fxhekm_hil.device import settings

    if action not in ACTIONS:
        raise InputError(f"The action '{action}' is not known. {suggest(action, ACTIONS)}")
    uses = (
        ("KEY=VALUE", values, ["set"]),
        ("--keep-weights", keep_weights, ["set", "save"]),
        ("--out", out, ACTIONS[:2]),
    )
    for name, given, actions in uses:
        if given and action not in actions:
            raise InputError(f"{name} goes with {' and '.join(actions)}, not with {action}.")
    changes, original = dict(map(_change, values or ())), fxhekm.prepare(design)
    changed = settings.retuned(original, changes) if changes else original
    if out and action == "set":
        check_destination(changed.design, out, force=force)

    with fxhekm_hil.connect(original, port, any_design=True) as device:
        if device.wiring and action != "get":
            note("note: This emulation ends with the command. Serve one that lasts with `fxhekm emulate`.")
        if action == "set":
            device.calibrate(changed, keep_weights=keep_weights)
        elif action == "save":
            if keep_weights:
                device.calibrate(keep_weights=True)
            device.save()
        elif action == "reset":
            device.forget()
        summary = _summary(device)
        if out and action == "get":
            settings.export(device, out)
        elif out:
            save_design(changed.design, out, force=force)
    finish(summary, _describe(summary, action), as_json)


def _change(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"'{text}' is not a change. Write KEY=VALUE, such as rho=0.01.")
    key = key if "." in key else f"controller.{key}"
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):  # a shell has taken the quotes off a word or a file name
        return key, value


def _summary(device: fxhekm_hil.Device) -> dict[str, Any]:
    from fxhekm_hil.device import settings

    info, setup, held = device.info, device.setup, device.settings()
    differences = settings.differences(held, setup.with_arithmetic(held.arithmetic).core)
    tuning = setup.design.tables.controller.model_dump(exclude_none=True) | {
        k: c.value for k, c in setup.choices.items()
    }
    adapting = ("weights[", *(("secondary[", "primary[", "feedback[") if held.params["tracking"] else ()))
    only_weights = all(phrase.startswith(adapting) for phrase in differences)
    learnt = settings.learnt(device, held)
    if doubt := device.doubt():
        note(f"warning: {doubt}")
    record = settings.saved_record(device) if info.saved_ignored else None
    return {
        "passed": True,
        "backend": device.backend,
        "design_hash": info.design_hash,
        "built_hash": info.built_hash,
        "saved": info.saved,
        "differences": differences,
        "values": {key: value for key, value in tuning.items() if not isinstance(value, list)}
        if only_weights
        else None,
        "params": held.params,
        "learnt": [name for name, array in learnt.arrays.items() if array.tobytes() != held.arrays[name].tobytes()],
        "secondary": settings.in_design_units(learnt)["secondary"],
        "ignored": record
        and {"built_hash": record.built_hash, "design_hash": record.design_hash, "params": record.core.params},
    }


def _describe(summary: dict[str, Any], action: str) -> str:
    if summary["saved"]:
        state = "saved in flash"
    elif summary["design_hash"] == summary["built_hash"]:
        state = "as built"
    else:
        state = "until its next reset; `fxhekm calibrate save` makes that last"
    lines = [f"The device runs {summary['design_hash']}, {state}."]
    if summary["learnt"]:
        paths = " and ".join(summary["learnt"]) + " path" + "s" * (len(summary["learnt"]) > 1)
        lines.append(f"It has learnt its {paths} again, which --out writes and `fxhekm calibrate save` keeps.")
    if ignored := summary["ignored"]:
        lines.append(
            f"Its flash holds the calibration {ignored['design_hash']}, saved on other firmware "
            f"({ignored['built_hash']}) and ignored. --out writes it too, under names that begin with saved_."
        )
    if differences := summary["differences"]:
        lines += ["As stored, it departs from the design:", *(f"  {phrase}" for phrase in differences[:MOST_SHOWN])]
        lines += [f"  and {len(differences) - MOST_SHOWN} more"] * (len(differences) > MOST_SHOWN)
    if action == "get" and summary["values"]:
        lines += ["Its tuning is the design's:", *(f"  {key} = {value}" for key, value in summary["values"].items())]
    return "\n".join(lines)
