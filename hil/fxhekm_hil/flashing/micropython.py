"""Deploying a folder of modules to a MicroPython board, with mpremote.

The board keeps the digest of each file that was deployed, which tells the user's files and edits from ours.
"""

import hashlib
import importlib.util
import json
import logging
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Any

from fxhekm.support import MANIFEST, MANIFEST_FORMAT, DeviceError, InputError, ToolchainError
from fxhekm_codegen import Board
from fxhekm_codegen.kinds.micropython import MAIN, read_image
from fxhekm_hil.flashing.route import Flashed, Route
from fxhekm_hil.ports.connection import attached_ports
from fxhekm_hil.wire.link import Link, open_port

log = logging.getLogger("fxhekm.hil")

STAGED = ".fxhekm-new"
PATIENCE_S = 300.0
_MARK = "fxhekm:"
# These run on the board.
_DIGEST = """
import binascii, hashlib, json, os
def digest(name):
    if name not in os.listdir():
        return None
    total = hashlib.sha256()
    with open(name, "rb") as file:
        while True:
            block = file.read(256)
            if not block:
                return binascii.hexlify(total.digest()).decode()
            total.update(block)
"""
_SURVEY = """
try:
    with open(manifest) as file:
        recorded = dict(json.load(file)["sha256"])
except Exception:
    recorded = {}
try:
    exec("@micropython.viper\\ndef f(): pass", {})
    viper = True
except SyntaxError:
    viper = False
print(mark + json.dumps({"viper": viper, "recorded": recorded, "present": {name: digest(name) for name in names}}))
"""
_INSTALL = """
damaged = [name for name, wanted in files if digest(name + staged) != wanted]
kept = []
for name, _ in files:
    if damaged:
        os.remove(name + staged)
        continue
    if name in edited:
        backup = name + ".old"
        while backup in os.listdir():
            backup += ".old"
        os.rename(name, backup)
        kept.append(backup)
    os.rename(name + staged, name)
print(mark + json.dumps({"damaged": damaged, "kept": kept}))
"""


def program(image: Path, board: Board, route: Route) -> Flashed:
    """Copy the modules that differ from the board's, and put them in place once they have all arrived whole."""
    if route.probe is not None or route.drive is not None:
        raise InputError(f"{board.name} is flashed through its serial port. Leave out --probe and --drive.")
    files = read_image(image)
    if not importlib.util.find_spec("mpremote"):
        raise ToolchainError("Deploying to MicroPython needs mpremote. Run `pip install 'fxhekm[firmware]'`.")
    port = _choose(board, route.port)
    with closing(Link(open_port(port, board.baud, board.dtr), port)):
        pass  # mpremote would not say why a port does not open
    sources = sorted({f"{Path(name).stem}.py" for name in files} - set(files))  # of modules that come as .mpy only
    found = _mpremote(port, [], _SURVEY, manifest=MANIFEST, names=[*files, *sources])
    if not found["viper"]:
        raise DeviceError(f"The MicroPython on {port} was built without the viper emitter. Install one that has it.")
    present = found["present"]
    if hiding := [name for name in sources if present[name]]:
        raise InputError(
            f"MicroPython would import the board's {', '.join(hiding)} in place of the .mpy files in {image}. "
            f"Remove them first, with `mpremote rm {' '.join(hiding)}`."
        )
    stale = {name: data for name, data in files.items() if present[name] != _digest(data)}
    edited = [name for name in stale if present[name] not in (None, found["recorded"].get(name))]
    if not route.force:
        if modules := [name for name in edited if name != MAIN]:
            raise InputError(
                f"{', '.join(modules)} on the board would be overwritten, but fxhekm did not write what is there now. "
                "Rename your version, or pass --force to replace it."
            )
        if edited:
            log.warning("The board's own %s stays. `fxhekm hil` will interrupt it to start the agent.", MAIN)
            del files[MAIN], stale[MAIN]
    route.progress(0.2)
    digests = found["recorded"] | {name: _digest(data) for name, data in files.items()}
    stale[MANIFEST] = json.dumps({"format": MANIFEST_FORMAT, "sha256": digests}, sort_keys=True).encode()
    _install(port, stale, edited)
    route.progress(1)
    return Flashed(board.name, "mpremote", port, sum(map(len, files.values())), verified=True)


def _install(port: str, files: dict[str, bytes], edited: list[str]) -> None:
    staged = {name + STAGED: data for name, data in files.items()}
    wanted = [(name, _digest(data)) for name, data in files.items()]
    # One command a file: not every port can `stat` the current folder, as a copy into it needs.
    commands = ["resume", *(word for name in staged for word in ("cp", "-f", name, f":{name}", "+"))]
    outcome = _mpremote(port, commands, _INSTALL, staged, files=wanted, staged=STAGED, edited=edited)
    if outcome["damaged"]:
        raise DeviceError(
            f"{', '.join(outcome['damaged'])} arrived damaged, so the board keeps its old files. "
            "Check its cable and its free space."
        )
    if outcome["kept"]:
        log.warning("What was replaced is still on the board, as %s.", ", ".join(outcome["kept"]))


def _choose(board: Board, port: str) -> str:
    names = attached_ports(board) if port == "auto" else [port]
    if not names:
        raise DeviceError(f"No {board.title} is plugged in. If it has a USB-to-UART bridge, name its port with --port.")
    if len(names) > 1:
        raise InputError(f"There are MicroPython boards on {' and '.join(names)}. Choose one with --port.")
    return names[0]


def _mpremote(port: str, commands: list[str], code: str, local: dict[str, bytes] | None = None, /, **names: Any) -> Any:
    """Run mpremote's `commands` beside the files `local`, then `code` with `names` set. Returns what that reports."""
    script = "".join(f"{name} = {value!r}\n" for name, value in (names | {"mark": _MARK}).items()) + _DIGEST + code
    advice = "Check that the board runs MicroPython and has free space, and reset it."
    with tempfile.TemporaryDirectory() as folder:
        for name, data in (local or {}).items():
            Path(folder, name).write_bytes(data)
        command = [
            sys.executable,
            "-m",
            "mpremote",
            "connect",
            f"port:{_from_anywhere(port)}",
            *commands,
            "exec",
            script,
        ]
        try:
            done = subprocess.run(command, cwd=folder, capture_output=True, timeout=PATIENCE_S, check=False)
        except subprocess.TimeoutExpired as error:
            raise DeviceError(f"mpremote took over {PATIENCE_S:.0f} s on {port}. {advice}") from error
    for line in done.stdout.decode(errors="replace").splitlines():
        if line.startswith(_MARK):
            return json.loads(line.removeprefix(_MARK))
    complaint = (done.stderr.strip() or done.stdout.strip()).decode(errors="replace").rpartition("\n")[2]
    raise DeviceError(f"mpremote failed on {port}: {complaint.rstrip('.')}. {advice}")


def _from_anywhere(port: str) -> str:
    """The port's name, for an mpremote that runs in another folder.

    On Windows COM3 exists in every folder, and mpremote takes the name as a regular expression too, so it goes without
    any backslash. pyserial puts the prefix back where it is needed.
    """
    if sys.platform == "win32":
        return port.removeprefix("\\\\.\\")
    return port if "://" in port or not Path(port).exists() else str(Path(port).absolute())


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
