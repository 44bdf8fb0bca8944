"""Running code on the real MicroPython runtime."""

import json
import subprocess

from firmware.micropython.cases import SOURCES
from fxhekm_codegen.kinds.micropython import coefficients
from fxhekm_hil.ports.emulators.micropython import COMMAND

# With the heap locked, any allocation raises MemoryError, as it would in a hard interrupt.
REPLAY = """
import json, micropython, sys
from array import array
from fxhekm_controller import Controller

def replay(controller, x, e, y):
    micropython.heap_lock()
    try:
        for n in range(len(x)):
            y[n] = controller.output(x[n])
            controller.adapt(e[n])
    finally:
        micropython.heap_unlock()

def samples(name):
    with open(name, "rb") as file:
        return array("h", file.read())

for k in range(int(sys.argv[1])):
    controller, x, e = Controller(__import__(f"case{k}")), samples(f"x{k}"), samples(f"e{k}")
    y = array("h", x)
    replay(controller, e[:100], x[:100], y)
    controller.reset()
    replay(controller, x, e, y)
    print(json.dumps([list(y), list(controller.weights()), controller.counters(), controller.muted()]))
    del sys.modules[f"case{k}"]
"""


def run(folder, modules, script, *arguments):
    """What `script` prints, run in `folder` beside `modules`. An exception in it becomes a RuntimeError."""
    for name, text in (modules | {"script": script}).items():
        (folder / f"{name}.py").write_text(text, encoding="utf-8")
    command = [*COMMAND, "script.py", *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300, check=False)
    if done.returncode or "Traceback" in done.stdout + done.stderr:
        raise RuntimeError(f"{done.stdout[-500:]}{done.stderr} (exit status {done.returncode})")
    return done.stdout


def replay(cases, folder, sources=SOURCES):
    """The results of each case, as `Case.in_c` gives them."""
    modules = {f"case{k}": coefficients(case.data, case.name) for k, case in enumerate(cases)}
    for k, case in enumerate(cases):
        case.x.tofile(folder / f"x{k}")
        case.e.tofile(folder / f"e{k}")
    return [json.loads(line) for line in run(folder, sources | modules, REPLAY, len(cases)).splitlines()]
