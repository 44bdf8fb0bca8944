"""firmware/boards/audio, compiled for this computer and loaded: the firmware behind an audio callback."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fxhekm import Setup
from fxhekm.support import FIRMWARE, ToolchainError
from fxhekm_hil.ports.audio.address import Address
from fxhekm_hil.ports.emulators.host import build_application, interface_of

HISTORY_S = 4.0  # at least; it holds the longest probe and its echo
DEAF_S = 0.6  # longer than any round trip
CAPTURE_S = 60.0
PAYLOAD_BYTES = 2**14  # one request is answered in a block, and must fetch more than that block recorded
MOST_CAPTURE_BYTES = 2**26
_FOLDERS = [FIRMWARE / "app", FIRMWARE / "library", FIRMWARE / "boards" / "audio"]

Rows = NDArray[np.int16]


def build(setup: Setup) -> Path:
    """The library, from the build cache."""
    return build_application(setup, _FOLDERS, ["-fPIC", "-fvisibility=hidden", f"-DMAX_PAYLOAD={PAYLOAD_BYTES}u"])


class Card:
    """`firmware` has the functions of card.h. All the memory that the callback uses is allocated here."""

    def __init__(self, setup: Setup, address: Address) -> None:
        self.ffi = ffi = interface_of(_FOLDERS[-1] / "card.h")
        self.rate = rate = setup.design.sample_rate
        built = build(setup)
        # A library is loaded once for each path, and every card needs variables of its own.
        self._folder = tempfile.TemporaryDirectory(dir=built.parent, ignore_cleanup_errors=True)
        try:
            self.firmware = ffi.dlopen(shutil.copy(built, self._folder.name))
        except OSError as error:
            raise ToolchainError(f"The host build does not load: {error}. Run `fxhekm doctor`.") from error

        self._heard, channels = len(address.inputs) + 1, len(address.inputs) + len(address.outputs)
        self._history = np.zeros((2 ** int(np.ceil(np.log2(HISTORY_S * rate))), channels + 2), np.int16)
        self._sent = ffi.new("uint8_t[]", 2 * PAYLOAD_BYTES)
        output, wired = address.loopback or (0, 0)
        spare_bytes = min(round(CAPTURE_S * rate) * 2 * channels, MOST_CAPTURE_BYTES) // 4 * 4
        # Filled, so that the system gives them their pages now and not in the callback.
        self._history.fill(0)
        self._parts = {
            "inputs": ffi.new("int32_t[]", [channel - 1 for channel in (*address.inputs, wired)]),
            "outputs": ffi.new("int32_t[]", [channel - 1 for channel in (*address.outputs, output)]),
            "history": ffi.from_buffer("int16_t[]", self._history),
            "spare": ffi.from_buffer(np.full(spare_bytes // 4, 1, np.uint32)),
        }
        sizes = {
            "card_inputs": max(address.heard),
            "card_outputs": max(address.played),
            "history_frames": len(self._history),
            "deaf_frames": round(DEAF_S * rate),
            "limit": min(setup.core.params["output_limit"], np.iinfo(np.int16).max),
            "spare_bytes": spare_bytes,
        }
        self._setup = ffi.new("card_setup *", self._parts | sizes)
        self.firmware.card_begin(self._setup)

    @property
    def callback(self) -> int:
        """The address of the function for PortAudio."""
        return int(self.ffi.cast("uintptr_t", self.ffi.addressof(self.firmware, "card_callback")))

    @property
    def state(self) -> Any:
        """A `card_state`."""
        return self.firmware.card_read()

    def serve(self, received: bytes) -> bytes:
        """Give the firmware these bytes of the protocol, and return any that it has to send."""
        count = self.firmware.card_serve(received, len(received), self._sent, len(self._sent))
        return bytes(self.ffi.buffer(self._sent, count))

    def probe(self, frames: Rows) -> None:
        """Pause the firmware, and begin to play a column on each loudspeaker, and the last on the loopback."""
        self._parts["probe"] = kept = self.ffi.from_buffer("int16_t[]", frames)
        self.firmware.card_probe(kept, len(frames))

    def recent(self, first: int, count: int) -> tuple[Rows, Rows] | None:
        """The inputs and the outputs from frame `first`, each with the loopback last; None if they have gone."""
        rows = self._history.take(np.arange(first, first + count), axis=0, mode="wrap")
        gone = self.frames_since(first) > len(self._history) - self.rate / 4
        return None if gone else (rows[:, : self._heard], rows[:, self._heard :])

    def frames_since(self, frame: int) -> int:
        return int(self.state.frames - frame) % 2**32

    def close(self) -> None:
        """Only once no stream can call it."""
        self.ffi.dlclose(self.firmware)
        self._folder.cleanup()
