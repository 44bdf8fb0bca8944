"""The probes that measure a round trip: each as quiet and as brief as will do."""

import numpy as np

from fxhekm.support import DeviceError, Floats
from fxhekm_hil.ports.audio.address import Address
from fxhekm_hil.ports.audio.alignment import Match, match
from fxhekm_hil.ports.audio.stream import Stream
from fxhekm_hil.wire.protocol import FULL_SCALE

# Of full scale, and in seconds. The output limit caps each.
ATTEMPTS = ((1 / 128, 0.25), (1 / 32, 0.25), (1 / 8, 0.25), (1 / 4, 0.5), (1 / 4, 2.0))
LOUD_ENOUGH = 0.7  # at a microphone
LATEST_S = 0.25
WIRE_LEVEL, WIRE_S = 1 / 32, 0.1


def find_path(stream: Stream, path: Floats, microphones: slice, limit: int) -> Match:
    """Where in time `path` now lies. It is (taps, microphones, loudspeakers), with full scale at 1."""
    rate, rng = stream.card.rate, np.random.default_rng(0)
    shifts = range(-len(path), round(LATEST_S * rate))
    for level, seconds in ATTEMPTS:
        amplitude = min(round(level * FULL_SCALE), limit)
        played = amplitude * rng.choice([-1, 1], (round(seconds * rate), path.shape[2]))
        heard = stream.sound(np.pad(played, ((0, 0), (0, 1))), shifts.stop + len(path))[:, microphones].astype(float)
        found = match(path, played.astype(float), heard, shifts, rate)
        if found.certain:
            return found
        if found.heard and np.abs(heard).max() > LOUD_ENOUGH * FULL_SCALE:
            limit = amplitude
    if found.heard:
        return found
    raise DeviceError(
        f"The round trip of {stream.name} cannot be measured: the error microphone does not hear the loudspeaker as "
        "the design says that it should. Check the channels, the volume and that the system cancels no echo, and run "
        "`fxhekm identify` through this card."
    )


def loopback_delay(stream: Stream, address: Address) -> int:
    """The card's own round trip in samples, from a burst on the loopback's wire. The loudspeakers stay silent."""
    rate = stream.card.rate
    played = WIRE_LEVEL * FULL_SCALE * np.random.default_rng(0).choice([-1, 1], (round(WIRE_S * rate), 1))
    shifts = range(round(LATEST_S * rate))
    heard = stream.sound(np.pad(played, ((0, 0), (len(address.outputs), 0))), shifts.stop)[:, -1:]
    found = match(np.ones((1, 1, 1)), played, heard.astype(float), shifts, rate)
    if not found.heard:
        output, wired = address.loopback
        raise DeviceError(f"Input {wired} of {stream.name} does not hear output {output}. Join them with a cable.")
    return found.shift
