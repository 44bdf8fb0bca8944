"""A JACK server of one's own, with no hardware, and the rig that plays on it."""

import fcntl
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

PORT = "audio:rig"
REQUIRED_DB = 15


@contextmanager
def _running(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            if process.stdin:  # a client that is killed holds its server up
                process.stdin.close()
            else:
                process.terminate()
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()


@contextmanager
def _private_name():
    """JACK has room for eight names, and frees that of a server that was killed only when it is used again."""
    for number in itertools.count():
        name = f"fxhekm-rig-{os.getuid()}-{number}"
        with Path(tempfile.gettempdir(), f"{name}.lock").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield name
            return


@contextmanager
def jack_server(name, rate, block):
    """In synchronous mode it waits for every client, so no sample is lost however busy the computer is."""
    variables = {"JACK_DEFAULT_SERVER": name, "JACK_NO_START_SERVER": "1", "JACK_NO_AUDIO_RESERVATION": "1"}
    command = ["jackd", "-n", name, "-r", "-S", "-t", "5000", "-d", "dummy", "-r", str(rate), "-p", str(block)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with mock.patch.dict(os.environ, variables), _running(command, **quiet) as server:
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
        self.process, self.server, self.loudest = process, server, 0.0

    def __call__(self, **changes):
        print(json.dumps(changes), file=self.process.stdin, flush=True)
        figures = json.loads(self.process.stdout.readline())
        self.loudest = max([self.loudest, *figures["peaks"]])
        return figures

    def until(self, device, done, seconds=20):
        """Keep `device` under watch until `done()`, which must come within `seconds` of the rig's time."""
        end = self()["seconds"] + seconds
        while not done():
            assert self()["seconds"] < end, (self()["reduction_db"], device.status(), device.port_summary())
            device.status()
            time.sleep(0.05)

    def until_cancelled(self, device):
        """For the whole of a second that has not yet begun."""
        start = self()["seconds"]
        self.until(device, lambda: (now := self())["seconds"] > start + 1 and now["reduction_db"] >= REQUIRED_DB)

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
        server = stack.enter_context(
            jack_server(stack.enter_context(_private_name()), rate, 64 if rate <= 16000 else 256)
        )
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        rig = Rig(stack.enter_context(_running(command, **pipes)), server)
        rig()
        if here:
            stack.enter_context(portaudio())
        yield rig
