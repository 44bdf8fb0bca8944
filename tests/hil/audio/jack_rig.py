"""An acoustic rig and a sound card's delay, as a JACK client that the tool knows only as the device "rig".

    python jack_rig.py NOISE DELAY_MS

To the tool, its inputs are a reference, two error microphones and a loopback, and its outputs two loudspeakers and that
loopback. Each line on its standard input is a JSON object of attributes to set, and is answered with its figures.
"""

import json
import sys
import time
from collections import deque

import numpy as np

LOOP_S = 4  # after which the noise repeats, without a seam
AIR_MS = 1.0
HISS = 1e-4
COUPLING = np.array([[1, 0.3], [0.4, -0.9]])  # a row for each microphone


def noises(kind, rate):
    """At the reference and at the error microphone."""
    rng, hz = np.random.default_rng(1), np.fft.rfftfreq(LOOP_S * rate, 1 / rate)
    if kind == "broadband":  # it reaches the reference early enough
        sizes, lead_s = 1 / (1 + (hz / 600) ** 8) * (hz / 150) ** 4 / (1 + (hz / 150) ** 4), 0.024
    else:  # and these do not
        tones = {"fan": {110: 1, 220: 0.6, 330: 0.4}, "tone": {200: 1}}[kind]
        sizes, lead_s = sum(size * (hz == tone) for tone, size in tones.items()), 0.003
    source = sizes * np.exp(2j * np.pi * rng.random(len(hz)))
    primary = np.exp(-2j * np.pi * hz * lead_s) * (0.8 - 0.25 * np.exp(-2j * np.pi * hz * 0.0015))
    x, d = np.fft.irfft(source), np.fft.irfft(source * primary)
    return 0.05 / x.std() * np.array([x, d])


def loudspeaker(rate):
    """A damped resonance and one reflection, after the air's delay."""
    seconds = np.arange(round(0.006 * rate)) / rate - AIR_MS / 1000

    def ring(at):
        return (at >= 0) * np.exp(-np.abs(at) / 0.0004) * np.sin(2 * np.pi * 500 * at)

    return 4000 / rate * (ring(seconds) + 0.2 * ring(seconds - 0.002))


class Rig:
    def __init__(self, client, kind, delay_ms):
        self.delay_ms, self.noise, self.gain, self.microphone, self.stall = delay_ms, 1.0, 1.0, 1.0, False
        self._rate, self._block = rate, block = client.samplerate, client.blocksize
        self._noises, self._path = noises(kind, rate), loudspeaker(rate)
        self._hiss = np.random.default_rng(2).normal(0, HISS, (4, 3 * rate + block))
        self._played, self._at = np.zeros((3, rate // 2)), 0
        self._powers, self._peaks = deque(maxlen=rate // block), []
        self._heard = [client.outports.register(name) for name in ("reference", "left", "right", "return")]
        self._driven = [client.inports.register(name) for name in ("first", "second", "send")]

    def process(self, block):
        if self.stall:  # the server misses its deadline, and tells its clients
            self.stall = False
            time.sleep(0.1)
        played = self._played
        played[:, :-block] = played[:, block:]
        played[:, -block:] = [port.get_array() for port in self._driven]
        end = played.shape[1] - (round(self.delay_ms * self._rate / 1000) - block)  # the server's loop takes a block
        sounds = [np.convolve(y[end - block - len(self._path) + 1 : end], self._path, "valid") for y in played[:2]]
        x, d = self.noise * self._noises.take(range(self._at, self._at + block), axis=1, mode="wrap")
        e, other = np.array([d, -0.7 * d]) + self.gain * COUPLING @ sounds
        hiss = self._hiss[:, self._at % (3 * self._rate) :][:, :block]
        signals = hiss + np.array([x, e, other, played[2, end - block : end]])
        signals[1] *= self.microphone
        for port, signal in zip(self._heard, signals, strict=True):
            port.get_array()[:] = signal
        self._powers.append((d @ d, e @ e))
        self._peaks.append(float(np.abs(played[:2, -block:]).max()))
        self._at += block

    def figures(self):
        """The left microphone's true reduction in the last second, and each block's peak since the last call."""
        noise, error = np.sum([(1e-30, 1e-30), *self._powers.copy()], axis=0)
        peaks, self._peaks = self._peaks, []
        return {"reduction_db": 10 * np.log10(noise / error), "peaks": peaks, "seconds": self._at / self._rate}


if __name__ == "__main__":
    import jack

    client = jack.Client("rig", no_start_server=True, use_exact_name=True)
    rig = Rig(client, sys.argv[1], float(sys.argv[2]))
    client.set_process_callback(rig.process)
    with client:
        for line in sys.stdin:
            vars(rig).update(json.loads(line))
            print(json.dumps(rig.figures()), flush=True)
