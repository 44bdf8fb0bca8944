"""The fixed-point controller in viper: the twin of fxhekm_loop.h and fxhekm_tick.h, bit for bit.

    controller = Controller(fxhekm_coeffs)
    y = controller.output(x)  # then send y to the loudspeaker
    controller.adapt(e)

The rules of this file and the three that it imports:

- All state is one array of 32-bit words: the params in their C order, named words from 48, then the arrays. A `const`
  cannot be imported, so each file names the words that it uses.
- No value needs more than 32 bits. Literals, arguments and results stay within 30, as larger ones are heap objects.
- On a 64-bit computer `ptr32` loads are unsigned, and `<< pad >> pad` restores the sign. On a board `pad` is 0.
- No index is just one of a function's first three variables. Those live in registers, and on Arm and RISC-V
  MicroPython 1.26 and 1.27 scale an index in place.
- For older versions' sake, a function has four arguments at most, and under 2 KiB of code, and `-x` is `0 - x`.
"""

import sys
from array import array

import fxhekm_step
import micropython
from fxhekm_kernels import convolve, leak, saturate, spread, update_weights, weigh
from fxhekm_step import attack, follow, release, scaled, set_gain, tick
from fxhekm_supervisor import supervise
from micropython import const

CORE_VERSION = 1

# Words of memory.
_TAPS = const(0)
_SECONDARY_TAPS = const(1)
_PRIMARY_TAPS = const(2)
_FEEDBACK_TAPS = const(3)
_WHITENING_TAPS = const(4)
_OUTPUT_LIMIT = const(5)
_LIMIT_HOLD = const(6)
_DC_COEFFICIENT = const(7)
_SETTLE = const(8)
_COMPENSATE = const(10)
_LEAK = const(24)
_TICK_SAMPLES = const(25)
_UPKEEP_TAPS = const(26)
_PROBE_TAPS = const(27)
_TRIP_TICKS = const(29)
_OUTPUT_SHIFT = const(31)
_FILTERED_SHIFT = const(32)
_ANTINOISE_SHIFT = const(33)
_PRIMARY_SHIFT = const(34)
_FEEDBACK_SHIFT = const(35)
_WHITENED_SHIFT = const(36)
_LIMITER_ATTACK = const(39)
_PAD = const(48)
_INT_MAX = const(49)
_GATED = const(50)
_LIMITED = const(51)
_GAIN = const(54)
_WEIGHTS = const(55)  # where they are, with the good weights after them
_HEAD_SUMS = const(56)
_OWED = const(57)
_PASS_LEAK = const(58)
_TABLE = const(59)
_MUTE = const(71)
_STRIKES = const(72)
_X = const(84)
_Y = const(85)
_BIAS = const(86)  # to take off the next reference sample: the echo and the offset
_PARTIAL = const(87)  # the next output, less its newest tap
_X_OFFSET = const(88)
_E_OFFSET = const(89)
_HOLD = const(90)
_SETTLING = const(91)
_XS = const(92)  # three words: where the newest x is, where its history starts, and its length
_FILTERED = const(95)  # the same for x'
_WAIT = const(98)
_LEFT = const(99)
_HELPING = const(100)
_NEXT = const(101)
_STILL = const(102)
_HELD = const(103)
_SAMPLES = const(104)
_PRIMARY = const(105)
_PROBE_ERROR = const(106)
_PROBE_ANTINOISE = const(107)
_PROBE_NOISE = const(108)
_PROBE_RESULT = const(109)  # which of those two is being summed
_PROBE_SAMPLES = const(110)
_PROBE_XS = const(111)
_PROBE_COUNT = const(112)
_PROBE_PATH = const(113)  # each path is four words, which fxhekm_kernels.py describes
_X_PATH = const(117)
_Y_PATH = const(121)
_ECHO_PATH = const(125)
_WHITENING_PATH = const(129)
_CUT = const(133)
_CLIPPED = const(134)
_WITHHELD = const(136)
_CALM = const(137)
_ARRAYS = const(138)

_KNOWN_PARAMS = const(41)
_FIRST_PARAMS = const(39)  # those of the first release
_WIND_UP_LEAK = const(1024)


class Controller:
    """Samples are ints from -32768 to 32767. `output` and `adapt` allocate nothing, so an interrupt may call them."""

    def __init__(self, coeffs):
        """`coeffs` is the module that `fxhekm generate` writes."""
        p = coeffs.PARAMS
        if coeffs.CORE_VERSION != CORE_VERSION or len(p) < _FIRST_PARAMS or any(p[_KNOWN_PARAMS:]):
            raise ValueError("the coefficients are for another version of fxhekm: generate every file again")
        arrays = (coeffs.WEIGHTS, coeffs.SECONDARY, coeffs.PRIMARY, coeffs.FEEDBACK, coeffs.WHITENING)
        if tuple(len(values) for values in arrays) != p[:5] or len(coeffs.TABLE) != 257:  # viper checks no index
            raise ValueError("the coefficients' lengths are not those in PARAMS: generate them again")
        self._coeffs = coeffs
        self._memory = None
        self._memory = array("i", range(self._lay_out()))  # a range has a length, so nothing else is allocated
        self.reset()

    def reset(self):
        """Start again from rest, with the initial weights."""
        s = self._memory
        for at in range(len(s)):
            s[at] = 0
        self._lay_out()
        s[_PAD] = 32 if sys.maxsize >> 31 else 0
        s[_INT_MAX] = 0x7FFFFFFF
        s[_SETTLING] = s[_SETTLE]
        fxhekm_step.start(s, _ARRAYS)
        _start_tick(s, 0)

    @micropython.viper
    def output(self, x: int) -> int:
        """The anti-noise for reference sample `x`, in a time that does not depend on any length."""
        memory = self._memory
        s = ptr32(memory)
        pad = s[_PAD]
        x -= s[_BIAS] << pad >> pad
        if (x + 32768) >> 16:
            x = int(saturate(memory, x))
        s[_X] = x
        weight = s[s[_WEIGHTS]] << pad >> pad
        y = ((s[_PARTIAL] << pad >> pad) + (weight >> 16) * x + (((weight & 0xFFFF) * x) >> 16)) >> s[_OUTPUT_SHIFT]
        limit = s[_OUTPUT_LIMIT]
        if ((y >> 21) + 1) >> 1:
            y = (1 << 21) - 1 if y > 0 else -(1 << 21)
        if s[_CUT]:
            y = int(scaled(memory, y, 0 - s[_CUT]))
        if s[_MUTE]:
            y = 0
        elif y > limit or y + limit < 0:
            s[_CLIPPED] = y if y > 0 else 0 - y
            y = limit if y > 0 else 0 - limit
            s[_LIMITED] += 1
            s[_HOLD] = s[_LIMIT_HOLD]
        elif s[_CUT] != 0 and y != 0:
            s[_LIMITED] += 1
            if 2 * y > limit or 2 * y + limit < 0:
                s[_CALM] = 0
        s[_Y] = y
        return y

    @micropython.viper
    def adapt(self, e: int):
        """Learn from error sample `e`, and prepare the next output."""
        memory = self._memory
        s = ptr32(memory)
        pad = s[_PAD]
        e -= ((s[_E_OFFSET] << pad >> pad) + 8192) >> 14
        if (e + 32768) >> 16:
            e = int(saturate(memory, e))
        if s[_DC_COEFFICIENT]:
            _follow_offset(memory, _X_OFFSET, s[_X] << pad >> pad)
            _follow_offset(memory, _E_OFFSET, e)
        direction = int(_learn(memory, e, _push(memory)))
        s[_WAIT] -= 1
        if s[_WAIT] == 0:
            _slow_work(memory, e)
        s[_PARTIAL] = int(update_weights(memory, direction, s[_XS] - 1)) + ((1 << s[_OUTPUT_SHIFT]) >> 1)
        bias = ((s[_X_OFFSET] << pad >> pad) + 8192) >> 14
        if s[_FEEDBACK_TAPS]:
            bias += int(convolve(memory, _ECHO_PATH, s[_XS] + 2 * s[_XS + 2], s[_FEEDBACK_TAPS]))
        s[_BIAS] = bias

    def muted(self):
        """Whether the supervisor is holding the output at zero."""
        return self._memory[_MUTE] != 0

    def counters(self):
        """Samples gated, outputs limited, values saturated, and the supervisor's trips. They wrap at 32 bits."""
        return tuple(count & 0xFFFFFFFF for count in self._memory[_GATED : _GATED + 4])

    def weights(self):
        """A copy of the weights, as the C core stores them."""
        s = self._memory
        return s[s[_WEIGHTS] : s[_WEIGHTS] + s[_TAPS]]

    def _lay_out(self):
        """Returns the words needed, and fills them if there is memory yet."""
        c, p, s = self._coeffs, self._coeffs.PARAMS, self._memory
        end = _ARRAYS

        def put(at, values):
            for k in range(len(values) if s else 0):
                s[at + k] = values[k]

        def place(values=(), zeros=0):
            nonlocal end
            at, end = end, end + len(values) + zeros
            put(at, values)
            return at

        put(0, p[:_KNOWN_PARAMS])
        place(fxhekm_step.LOG_TABLES)
        put(_TABLE, (place(c.TABLE),))
        put(_WEIGHTS, (place(c.WEIGHTS),))
        place(c.WEIGHTS)
        put(_HEAD_SUMS, (place(zeros=p[_WHITENING_TAPS]),))
        put(_PRIMARY, (place(c.PRIMARY),))
        secondary = place(c.SECONDARY)
        put(_X_PATH, (secondary, p[_FILTERED_SHIFT]))
        put(_Y_PATH, (secondary, p[_ANTINOISE_SHIFT]))
        put(_ECHO_PATH, (place(c.FEEDBACK), p[_FEEDBACK_SHIFT]))
        put(_WHITENING_PATH, (place(c.WHITENING), p[_WHITENED_SHIFT]))
        # A history holds each sample twice, `length` apart, so that the newest `length` are always in a row. That of
        # y follows that of x. The supervisor reads a window for a whole tick after it was current.
        length = max(p[_TAPS], p[_FEEDBACK_TAPS], max(p[_SECONDARY_TAPS], p[_PRIMARY_TAPS]) + p[_TICK_SAMPLES] + 1)
        start = place(zeros=1 + 4 * length) + 1
        put(_XS, (start, start, length))
        # With whitening, the histories of the whitened signal and of the direction follow that of x'.
        length = p[_TAPS] + 1
        start = place(zeros=(6 if p[_WHITENING_TAPS] else 2) * length)
        put(_FILTERED, (start, start, length))
        return end


@micropython.viper
def _follow_offset(s: ptr32, which: int, residue: int):
    """An offset is a sample in Q14, held within full scale."""
    pad = s[_PAD]
    at = which
    offset = (s[at] << pad >> pad) + ((residue * s[_DC_COEFFICIENT]) >> 1)
    if ((offset >> 29) + 1) >> 1:
        offset = (1 << 29) - 1 if offset > 0 else -(1 << 29)
    s[at] = offset


@micropython.viper
def _push(memory) -> int:
    """Add the newest x, y and x' to their histories, and return x'."""
    s = ptr32(memory)
    length = s[_XS + 2]
    at = s[_XS] - 1
    if at < s[_XS + 1]:
        at += length
    s[_XS] = at
    s[at - 1] = 0  # stands in for the sample to come
    s[at] = s[_X]
    s[at + length] = s[_X]
    s[at + 2 * length] = s[_Y]
    s[at + 3 * length] = s[_Y]
    filtered = int(convolve(memory, _X_PATH, at, s[_SECONDARY_TAPS]))
    if (filtered + 32768) >> 16:
        filtered = int(saturate(memory, filtered))
    length = s[_FILTERED + 2]
    at = s[_FILTERED] - 1
    if at < s[_FILTERED + 1]:
        at += length
    s[_FILTERED] = at
    s[at] = filtered
    s[at + length] = filtered
    return filtered


@micropython.viper
def _whiten(memory) -> int:
    """Advance A x', which is returned, and the direction A'A x', whose newest elements are still growing."""
    s = ptr32(memory)
    length = s[_FILTERED + 2]
    at = s[_FILTERED]
    whitened = int(convolve(memory, _WHITENING_PATH, at, s[_WHITENING_TAPS]))
    if (whitened + 32768) >> 16:
        whitened = int(saturate(memory, whitened))
    s[at + 2 * length] = whitened
    s[at + 3 * length] = whitened
    at += 4 * length
    spread(memory, s[_WHITENING_PATH], at, whitened)
    at += s[_WHITENING_TAPS] - 1  # this one is finished, and needs its second copy
    twin = at + length if at < s[_FILTERED + 1] + 5 * length else at - length
    s[twin] = s[at]
    return whitened


@micropython.viper
def _compensated(memory, e: int) -> int:
    """The error as it would be had the weights always been what they are now. What the limiter kept back is noted."""
    s = ptr32(memory)
    withheld = 0
    if s[_COMPENSATE]:
        e += int(convolve(memory, _Y_PATH, s[_XS] + 2 * s[_XS + 2], s[_SECONDARY_TAPS]))
        sound = int(weigh(memory, s[_FILTERED], s[_OUTPUT_SHIFT] + s[_ANTINOISE_SHIFT] - s[_FILTERED_SHIFT]))
        if s[_CUT]:
            withheld = sound - int(scaled(memory, sound, 0 - s[_CUT]))
        e += withheld - sound
        if (e + 32768) >> 16:
            e = int(saturate(memory, e))
    elif s[_CUT]:
        sound = int(convolve(memory, _Y_PATH, s[_XS] + 2 * s[_XS + 2], s[_SECONDARY_TAPS]))
        withheld = int(scaled(memory, sound, s[_CUT])) - sound
    s[_WITHHELD] = withheld
    if s[_CLIPPED]:
        attack(memory)
    return e


@micropython.viper
def _learn(memory, e: int, entering: int) -> int:
    """Set the gain of this sample's update, and return where its direction is."""
    s = ptr32(memory)
    pad = s[_PAD]
    window = s[_FILTERED]
    direction = window
    if s[_WHITENING_TAPS]:
        entering = int(_whiten(memory))
        window += 2 * s[_FILTERED + 2]
        direction += 4 * s[_FILTERED + 2]
    if s[_COMPENSATE] | s[_LIMITER_ATTACK]:
        e = int(_compensated(memory, e))
    level = follow(memory, e, entering, s[window + s[_TAPS]] << pad >> pad)
    s[_GAIN] = 0
    if s[_SETTLING] | s[_HOLD] | s[_MUTE] == 0:
        set_gain(memory, e, level)
    if s[_SETTLING]:
        s[_SETTLING] -= 1
    if s[_HOLD]:
        s[_HOLD] -= 1
        s[_HELD] += 1
    if s[_GAIN] == 0:
        s[_STILL] += 1
    return direction


@micropython.viper
def _slow_work(memory, e: int):
    """One piece of a tick: the probes come first, the verdict in the last sample but one, and the upkeep last."""
    s = ptr32(memory)
    pad = s[_PAD]
    if s[_LEFT] > 1:
        _probe(memory)
    elif s[_LEFT]:
        s[_WAIT] = 1
        s[_LEFT] = 0
        antinoise = s[_PROBE_ANTINOISE] << pad >> pad
        s[_HELPING] = int(supervise(memory, s[_PROBE_ERROR] << pad >> pad, antinoise, s[_PROBE_NOISE] << pad >> pad))
    else:
        _upkeep(memory)
        tick(memory, s[_STRIKES])
        if s[_CUT]:
            release(memory)
        _start_tick(memory, e)


@micropython.viper
def _start_tick(memory, e: int):
    """The supervisor looks at one instant in each tick. Its two filters are summed a piece at a time from then on."""
    s = ptr32(memory)
    s[_PROBE_ERROR] = e
    s[_PROBE_ANTINOISE] = 0
    s[_PROBE_NOISE] = 0
    s[_PROBE_RESULT] = _PROBE_ANTINOISE
    s[_PROBE_PATH] = s[_Y_PATH]
    s[_PROBE_PATH + 1] = s[_ANTINOISE_SHIFT]
    s[_PROBE_PATH + 2] = 0
    s[_PROBE_SAMPLES] = s[_XS] + 2 * s[_XS + 2]
    s[_PROBE_XS] = s[_XS]
    s[_PROBE_COUNT] = s[_SECONDARY_TAPS]
    wait = 1 if s[_TRIP_TICKS] else s[_TICK_SAMPLES]
    s[_WAIT] = wait
    s[_LEFT] = s[_TICK_SAMPLES] - wait


@micropython.viper
def _probe(memory):
    s = ptr32(memory)
    count = s[_PROBE_COUNT] if s[_PROBE_COUNT] < s[_PROBE_TAPS] else s[_PROBE_TAPS]
    so_far = int(convolve(memory, _PROBE_PATH, s[_PROBE_SAMPLES], count))
    result = s[_PROBE_RESULT]
    s[result] = so_far
    wait = 1
    if count < s[_PROBE_COUNT]:
        s[_PROBE_COUNT] -= count
        s[_PROBE_SAMPLES] += count
        s[_PROBE_PATH] += count
        s[_PROBE_PATH + 2] = s[_PROBE_PATH + 3]
    elif result == _PROBE_ANTINOISE:
        s[_PROBE_RESULT] = _PROBE_NOISE
        s[_PROBE_COUNT] = s[_PRIMARY_TAPS]
        s[_PROBE_SAMPLES] = s[_PROBE_XS]
        s[_PROBE_PATH] = s[_PRIMARY]
        s[_PROBE_PATH + 1] = s[_PRIMARY_SHIFT]
        s[_PROBE_PATH + 2] = 0
    else:
        wait = s[_LEFT] - 1
    s[_WAIT] = wait
    s[_LEFT] -= wait


@micropython.viper
def _upkeep(memory):
    """Visit a few weights: leak them, and remember them or put them back."""
    s = ptr32(memory)
    taps = s[_TAPS]
    at = s[_WEIGHTS] + s[_NEXT]
    done = s[_NEXT] + s[_UPKEEP_TAPS]
    end = s[_WEIGHTS] + (done if done < taps else taps)
    if s[_MUTE]:
        while at < end:
            weight = s[at + taps] if s[_STRIKES] == 1 else 0
            s[at] = weight
            at += 1
    else:
        leak(memory, at, end, s[_HELPING])
    samples = s[_SAMPLES] + s[_TICK_SAMPLES]
    if done >= taps:
        owed = samples - s[_STILL]
        s[_OWED] = owed
        s[_PASS_LEAK] = _WIND_UP_LEAK if 2 * s[_HELD] > samples else s[_LEAK] if 2 * owed > samples else 0
        s[_STILL] = 0
        s[_HELD] = 0
        done = 0
        samples = 0
    s[_NEXT] = done
    s[_SAMPLES] = samples
