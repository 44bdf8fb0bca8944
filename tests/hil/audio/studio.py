"""A JACK server of one's own, with no hardware, and the rig that plays on it."""

import itertools
import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

PORT = "audio:rig"
_NUMBERS = itertools.count()


@contextmanager
def _running(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()


@contextmanager
def jack_server(rate, block, *driver_options):
    """In synchronous mode it waits for every client, so no sample is lost however busy the computer is."""
    name = f"fxhekm-{os.getpid()}-{next(_NUMBERS)}"
    variables = {"JACK_DEFAULT_SERVER": name, "JACK_NO_START_SERVER": "1", "JACK_NO_AUDIO_RESERVATION": "1"}
    command = ["jackd", "-n", name, "-r", "-S", "-t", "5000", "-d", "dummy", "-r", str(rate), "-p", str(block)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with mock.patch.dict(os.environ, variables), _running([*command, *driver_options], **quiet) as server:
        while subprocess.run(["jack_lsp"], **quiet).returncode:
            assert server.poll() is None, "jackd did not start"
            time.sleep(0.1)
        yield server


@contextmanager
def portaudio():
    """PortAudio finds its devices only as it starts, and must end before their server does."""
    import sounddevice

    if sounddevice._initialized:
        sounddevice._terminate()
    sounddevice._initialize()
    try:
        yield
    finally:
        sounddevice._terminate()


class Rig:
    """rig(delay_ms=12): set attributes of jack_rig.Rig, and return its figures."""

    def __init__(self, process, server):
        self.process, self.server = process, server

    def __call__(self, **changes):
        print(json.dumps(changes), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())

    def listen(self, seconds):
        """The loudspeaker's peak over the next `seconds` of the rig's time."""
        end, peaks = self()["seconds"] + seconds, []
        while True:
            time.sleep(0.05)
            peaks += (figures := self())["peaks"]
            if figures["seconds"] >= end:
                return max(peaks)


@contextmanager
def studio(rate, noise, delay_ms, *, here=True):
    """With `here`, this process can open the rig; otherwise only those that it starts."""
    command = [sys.executable, Path(__file__).with_name("jack_rig.py"), noise, str(delay_ms)]
    with ExitStack() as stack:
        server = stack.enter_context(jack_server(rate, 64 if rate <= 16000 else 256))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        rig = Rig(stack.enter_context(_running(command, **pipes)), server)
        rig()
        if here:
            stack.enter_context(portaudio())
        yield rig
