"""A `Device` on a sound card, which keeps the design's paths aligned with the card's round trip."""

import logging
import math
import operator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fxhekm import Setup, prepare
from fxhekm.internals import MAX_TAPS, DesignLike, fir, matrix
from fxhekm.support import DeviceError, Floats
from fxhekm_hil.device.device import Device
from fxhekm_hil.ports.audio import portaudio, sounding
from fxhekm_hil.ports.audio.address import Address, parse
from fxhekm_hil.ports.audio.alignment import Match, arrival, delayed, split
from fxhekm_hil.ports.audio.card import Card
from fxhekm_hil.ports.audio.stream import Stream, Wire
from fxhekm_hil.ports.audio.suspicion import WINDOW_S, Suspicion, leftover
from fxhekm_hil.wire.link import Link
from fxhekm_hil.wire.protocol import Status

log = logging.getLogger("fxhekm.hil")

BOARD = "audio"
ROOM_S = 0.1  # by which the round trip may be longer than in the design's paths
SOUND_M_PER_S = 343
OTHER_GAIN_DB = 6.0
_COUNTS = ("samples", "clipped_reference", "clipped_error", "gated", "limited", "saturations", "trips", "relearnt")


def open_sound_card(port: str, setup: Setup) -> "SoundCard":
    """Build the firmware, and start the card's stream in silence."""
    c = setup.controller
    address = parse(port, c.references, c.microphones, c.loudspeakers)
    pair = portaudio.choose(address, setup.design.sample_rate)
    # It is built with room for later paths, and must not start before they are aligned.
    roomy = replace(delayed(setup, room_of(setup)), design=setup.design.with_values({"target.autostart": None}))
    with ExitStack() as owned:
        stream = Stream(Card(roomy, address), pair, address)
        owned.callback(stream.close)
        device = SoundCard(stream, address, setup, held := ExitStack())
        held.enter_context(owned.pop_all())
    return device


def room_of(setup: Setup) -> int:
    """In samples of the card."""
    c = setup.controller
    taps = min(round(ROOM_S * c.sample_rate), MAX_TAPS - max(len(c.secondary), len(c.feedback)))
    return taps * c.decimation


@dataclass
class _Run:
    """A run in live mode. The firmware starts afresh at each realignment, and this makes one run of the pieces."""

    samples: int
    skip: int
    capture: int  # 0 once some has been fetched, as the next piece would seem to follow it without a gap
    judged: int  # the card's frame, and then the counts, at the end of the last window
    dropouts: int
    suspicion: Suspicion
    trips: int = 0
    earlier: Status | None = None


class SoundCard(Device):
    """`setup` is the design as aligned. The round trip is watched whenever `status` is asked for."""

    def __init__(self, stream: Stream, address: Address, setup: Setup, owned: ExitStack) -> None:
        super().__init__(Link(Wire(stream), stream.name, stream.fault), setup, BOARD, owned, None)
        self._stream, self._address, self._card = stream, address, stream.card
        self._given, self._room = setup, room_of(setup)
        self._shift = self._paths_delay = self._output_delay = self._realignments = 0
        self._round_trip: int | None = None
        self._run: _Run | None = None
        self._own_delay = self._find_own_delay()  # now, so that a wrong wire is found before a measurement
        self.calibrate(setup)
        owned.callback(self._remark_on_dropouts)

    def start(
        self, mode: str, samples: int = 0, *, capture: int = 0, level: float = 0.0, skip: int = 0, loudspeaker: int = 0
    ) -> None:
        """Before live mode, a short probe measures the round trip."""
        self._run = None
        self.stop()
        if mode == "live":
            self._align(found := self._measure())
            self._remark_on_delay(arrival(self._path) + found.shift)
            if abs(gain_db := 20 * math.log10(abs(found.gain))) > OTHER_GAIN_DB or found.gain < 0:
                log.warning(
                    "The loudspeaker is heard %s%.0f dB %s than the design says. Put the volume and the wiring back as "
                    "they were, or run `fxhekm identify` again.",
                    "inverted, and " * (found.gain < 0),
                    abs(gain_db),
                    "louder" if gain_db > 0 else "quieter",
                )
        self._begin(mode, samples, capture=capture, level=level, skip=skip, loudspeaker=loudspeaker)
        if mode == "live":
            self._run = _Run(samples, skip, capture, self._card.state.frames, self._card.state.dropouts, Suspicion())

    def status(self) -> Status:
        status = self._whole_status()
        if (run := self._run) and status.mode == "live" and self._suspects(run, status):
            self._check_alignment(run)
            return self._whole_status()
        return status

    def capture(self, samples: int) -> int:
        return super().capture(samples) + (self._run.earlier.samples if self._run and self._run.earlier else 0)

    def fetch(self) -> tuple[NDArray[np.int16], bool]:
        if self._run:
            self._run.capture = 0
        return super().fetch()

    def calibrate(self, design: DesignLike | None = None, *, keep_weights: bool = False) -> None:
        if design is None:
            return super().calibrate(keep_weights=keep_weights)
        was_live = Device.status(self).mode == "live"
        self.stop()
        super().calibrate(given := prepare(design), keep_weights=keep_weights)
        self._given, self._paths_delay = given, 0
        return self.start("live") if was_live else None

    def forget(self) -> None:
        """Nothing is ever saved, and what was built is only room for the design."""
        self.calibrate(self._given)

    def port_summary(self) -> dict[str, Any]:
        rate = self.info.sample_rate
        delays = {"round_trip_ms": self._round_trip, "card_delay_ms": self._own_delay}
        figures = {key: None if samples is None else 1000 * samples / rate for key, samples in delays.items()}
        counts = {"dropouts": self._stream.dropouts, "realignments": self._realignments}
        return {"audio": {"device": self._stream.name, **figures, **counts}}

    def measured_values(self, secondary: Floats) -> dict[str, Any]:
        self._remark_on_delay(first := arrival(secondary))
        self._own_delay = own = self._find_own_delay()
        target = self._given.design.tables.target
        values: dict[str, Any] = {} if "board" in target.model_fields_set else {"target.board": BOARD}
        if own is not None and own > first + 1:
            raise DeviceError(
                f"The card's own delay is given as {1000 * own / self.info.sample_rate:.2f} ms, but the loudspeaker is "
                f"heard after only {1000 * first / self.info.sample_rate:.2f} ms. It differs each time that the stream "
                "opens: state a smaller delay_ms, or measure it through ?loopback=."
            )
        if own is not None:
            values["plant.converters.included_delay_samples"] = own
        elif not values and target.board != BOARD:
            log.warning("The paths hold the card's delay, which %s lacks. Add ?loopback= or ?delay_ms=.", target.board)
        return values

    @property
    def _path(self) -> Floats:
        """From the loudspeakers to the error microphones as the design has it, with full scale at 1."""
        ranges = self._given.controller.ranges
        return matrix(self._given.scenario.stages[0].secondary) * (-ranges.output / ranges.error)

    @property
    def _microphones(self) -> slice:
        references, microphones, _ = self.info.channels
        return slice(references, references + microphones)

    def _find_own_delay(self) -> int | None:
        if self._address.loopback:
            with self._stream.paused():
                return sounding.loopback_delay(self._stream, self._address)
        stated = self._address.delay_ms
        return None if stated is None else round(stated * self.info.sample_rate / 1000)

    def _measure(self) -> Match:
        limit = self._given.core.params["output_limit"]
        with self._stream.paused():
            return sounding.find_path(self._stream, self._path, self._microphones, limit)

    def _align(self, found: Match) -> None:
        """The firmware must be stopped."""
        paths_delay, output_delay = split(found.shift, self._given.controller.decimation)
        if paths_delay > self._room:
            raise DeviceError(
                f"The round trip is {1000 * found.shift / self.info.sample_rate:.0f} ms longer than in the design's "
                "paths, which is too much to align. Use the same ?block= as then, or run `fxhekm identify` again."
            )
        if paths_delay != self._paths_delay:
            super().calibrate(delayed(self._given, paths_delay))
        self._shift, self._paths_delay, self._output_delay = found.shift, paths_delay, output_delay
        self._round_trip = arrival(self._path) + found.shift

    def _suspects(self, run: _Run, status: Status) -> bool:
        window, state = round(WINDOW_S * self.info.sample_rate), self._card.state
        if self._card.frames_since(run.judged) < window:
            return False
        path = matrix(self.setup.scenario.stages[0].secondary)
        if not (rows := self._card.recent(state.frames - window - len(path), window + len(path))):
            return False
        ranges = self.setup.controller.ranges
        antinoise = fir(path * (ranges.output / ranges.error), rows[1][:, :-1].astype(float)).reshape(len(rows[1]), -1)
        left = leftover(antinoise[-window:], rows[0][-window:, self._microphones].astype(float))
        aroused = run.suspicion.aroused(left, dropped=state.dropouts != run.dropouts, tripped=status.trips != run.trips)
        run.judged, run.dropouts, run.trips = state.frames, state.dropouts, status.trips
        return aroused

    def _check_alignment(self, run: _Run) -> None:
        """Pause the controller to measure. It carries on if nothing has moved, and otherwise starts afresh."""
        try:
            found = self._measure()
        except DeviceError:  # nothing is known of the loop any more
            with suppress(DeviceError):
                self.stop()
            raise
        if found.allows(self._shift):
            run.suspicion = run.suspicion.allayed()
        else:
            self.stop()
            status, rate = self._whole_status(), self.info.sample_rate
            moved_ms = 1000 * (found.shift - self._shift) / rate
            log.warning("After %.1f s the round trip had moved by %+.2f ms.", status.samples / rate, moved_ms)
            if status.samples != run.samples:
                self._align(found)
                self._realignments += 1
                run.earlier, run.suspicion = status, Suspicion()
                left = run.samples and run.samples - status.samples
                self._begin("live", left, capture=run.capture, skip=max(run.skip - status.samples, 0))
        run.judged = self._card.state.frames

    def _begin(self, mode: str, samples: int, **plan: Any) -> None:
        self._stream.resume(self._output_delay * (mode == "live"), cancelling=mode == "live")
        super().start(mode, samples, **plan)

    def _whole_status(self) -> Status:
        status, run = super().status(), self._run
        self.last_status = _joined(run.earlier, status, run.skip) if run and run.earlier else status
        return self.last_status

    def _remark_on_delay(self, samples: int) -> None:
        self._round_trip, seconds = samples, max(samples, 1) / self.info.sample_rate
        log.info(
            "The round trip, through the card and the air, is %.1f ms. Random noise can be cancelled only if a "
            "reference hears it that much before the error microphone does, from %.1f m upstream. Otherwise only "
            "steady tones can, and bands under about %.0f Hz wide.",
            1000 * seconds,
            SOUND_M_PER_S * seconds,
            0.1 / seconds,
        )

    def _remark_on_dropouts(self) -> None:
        if count := self._stream.dropouts:
            log.warning("The card reported %d dropouts. A larger ?block= gives it more time.", count)


def _joined(earlier: Status, later: Status, skip: int) -> Status:
    """Two pieces of a run as one. The error's sums restart after `skip` samples."""
    totals = {name: getattr(earlier, name) + getattr(later, name) for name in _COUNTS}
    if earlier.samples >= skip:
        totals["error_sum"] = earlier.error_sum + later.error_sum
        totals["error_squares"] = earlier.error_squares + later.error_squares
        totals["further_sums"] = tuple(map(operator.add, earlier.further_sums, later.further_sums))
    return replace(later, skip=skip, **totals)
