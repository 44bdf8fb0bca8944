"""The size of each step, in logs: the twin of fxhekm_step.h, fxhekm_limiter.h and fxhekm_log.h.

fxhekm_controller.py has the rules.
"""

import micropython
from fxhekm_kernels import saturate
from micropython import const

# Words of memory.
_OUTPUT_LIMIT = const(5)
_NORMALISE = const(9)
_LOG_STEP = const(11)
_LOG_DELTA = const(12)
_LOG_GATE = const(13)
_TABLE_START = const(14)
_TABLE_SHIFT = const(15)
_ENERGY_FLOOR = const(16)
_ENERGY_START = const(17)
_ENERGY_RELEASE = const(18)
_SCALE_RATE = const(19)
_SCALE_FLOOR = const(20)
_BASELINE_RATE = const(21)
_BOOST = const(22)
_BOOST_DECAY = const(23)
_LEAST_ENERGY = const(38)
_LIMITER_ATTACK = const(39)
_LIMITER_RELEASE = const(40)
_PAD = const(48)
_INT_MAX = const(49)
_GATED = const(50)
_SATURATIONS = const(52)
_GAIN = const(54)
_TABLE = const(59)
_BOOST_NOW = const(60)
_LOG_TABLES = const(61)
_SUM_HIGH = const(62)  # delta plus the energy has 46 bits: all but the lowest 20
_SUM_LOW = const(63)
_LEAST_HIGH = const(64)
_LEAST_LOW = const(65)
_ENERGY = const(66)
_PEAK_ENERGY = const(67)
_MEDIAN = const(68)
_BASELINE = const(69)
_DIVISOR = const(70)
_CUT = const(133)
_CLIPPED = const(134)  # the size of this sample's output before the clip, or 0
_REST = const(135)
_WITHHELD = const(136)
_CALM = const(137)

_ONE = const(65536)  # a factor of two
_LOW = const((1 << 20) - 1)
_STARVED = const(10 * _ONE)  # the boost is not spent while the energy is this far below its peak
_MOST_CUT = const(6 * _ONE)
_EXP2 = const(65)  # where the second of the tables starts

# round(65536 log2(1 + k / 64)), then round(32768 * 2^(k / 64))
# fmt: off
LOG_TABLES = (
    0, 1466, 2909, 4331, 5732, 7112, 8473, 9814, 11136, 12440, 13727, 14996, 16248,
    17484, 18704, 19909, 21098, 22272, 23433, 24579, 25711, 26830, 27936, 29029, 30109, 31178,
    32234, 33279, 34312, 35334, 36346, 37346, 38336, 39316, 40286, 41246, 42196, 43137, 44068,
    44990, 45904, 46809, 47705, 48593, 49472, 50344, 51207, 52063, 52911, 53751, 54584, 55410,
    56229, 57040, 57845, 58643, 59434, 60219, 60997, 61769, 62534, 63294, 64047, 64794, 65536,
    32768, 33125, 33486, 33850, 34219, 34591, 34968, 35349, 35734, 36123, 36516, 36914, 37316,
    37722, 38133, 38548, 38968, 39392, 39821, 40255, 40693, 41136, 41584, 42037, 42495, 42958,
    43425, 43898, 44376, 44859, 45348, 45842, 46341, 46846, 47356, 47871, 48393, 48920, 49452,
    49991, 50535, 51085, 51642, 52204, 52773, 53347, 53928, 54515, 55109, 55709, 56316, 56929,
    57549, 58176, 58809, 59449, 60097, 60751, 61413, 62081, 62757, 63441, 64132, 64830, 65536,
)
# fmt: on


def start(memory, log_tables):
    """From rest. `log_tables` is where LOG_TABLES are in memory."""
    memory[_LOG_TABLES] = log_tables
    memory[_ENERGY] = memory[_PEAK_ENERGY] = memory[_ENERGY_START]
    memory[_MEDIAN] = memory[_BASELINE] = memory[_SCALE_FLOOR]
    memory[_BOOST_NOW] = memory[_BOOST]
    delta = _mantissa(memory, memory[_LOG_DELTA]) << (memory[_LOG_DELTA] >> 16) >> 15
    memory[_SUM_HIGH], memory[_SUM_LOW] = divmod(delta, _LOW + 1)
    memory[_LEAST_HIGH], memory[_LEAST_LOW] = divmod(delta + memory[_LEAST_ENERGY], _LOW + 1)


@micropython.viper
def _log2(memory, value: int) -> int:
    """Only the 17 leading bits of `value` matter, and 0 counts as a half."""
    if value == 0:
        return -_ONE
    bits = 16
    while value >> 20:
        value >>= 4
        bits += 4
    while value >> 13 == 0:
        value <<= 4
        bits -= 4
    while value >> 17:
        value >>= 1
        bits += 1
    while value >> 16 == 0:
        value <<= 1
        bits -= 1
    s = ptr32(memory)
    at = s[_LOG_TABLES] + ((value >> 10) & 63)
    return (bits << 16) + s[at] + (((s[at + 1] - s[at]) * (value & 1023)) >> 10)


@micropython.viper
def _mantissa(memory, log: int) -> int:
    """2 to the fractional part of `log`, in Q15."""
    s = ptr32(memory)
    at = s[_LOG_TABLES] + _EXP2 + ((log >> 10) & 63)
    return s[at] + (((s[at + 1] - s[at]) * (log & 1023)) >> 10)


@micropython.viper
def follow(memory, e: int, entering: int, leaving: int) -> int:
    """Follow the levels by one sample, and return the error's as the gate and the table see it."""
    s = ptr32(memory)
    pad = s[_PAD]
    low = s[_SUM_LOW] + (entering * entering - leaving * leaving)
    high = s[_SUM_HIGH] + (low >> 20)
    low &= _LOW
    s[_SUM_HIGH] = high
    s[_SUM_LOW] = low
    dropped = 20 if high >> 19 else 10 if high >> 9 else 0  # leaves from 17 to 29 bits, or all there are
    energy = int(_log2(memory, (high << (20 - dropped)) | (low >> dropped))) + (dropped << 16)
    peak = s[_PEAK_ENERGY] << pad >> pad
    norm = peak - s[_ENERGY_FLOOR]
    if energy > norm:
        norm = energy
    s[_ENERGY] = energy
    if energy > peak:
        s[_PEAK_ENERGY] = energy
    divisor = norm * s[_NORMALISE]
    level = int(_log2(memory, e if e > 0 else 0 - e))
    rate = s[_SCALE_RATE]
    if rate:
        level -= norm >> 1
        median = s[_MEDIAN] << pad >> pad
        median += rate if level > median else 0 - rate
        floor = s[_SCALE_FLOOR] << pad >> pad
        if median < floor:
            median = floor
        s[_MEDIAN] = median
        level -= median
        burst = median - (s[_BASELINE] << pad >> pad)
        if burst > 0:
            divisor += 2 * burst
    s[_DIVISOR] = divisor
    return level


@micropython.viper
def set_gain(memory, e: int, level: int):
    """Leave mu f(e) / (delta + energy) in memory, which holds 0 until then."""
    s = ptr32(memory)
    pad = s[_PAD]
    if level >= s[_LOG_GATE] << pad >> pad:
        s[_GATED] += 1
        return
    if s[_SUM_HIGH] - s[_LEAST_HIGH] + ((s[_SUM_LOW] - s[_LEAST_LOW]) >> 20) < 0:
        return
    if s[_WITHHELD]:
        e -= s[_WITHHELD] << pad >> pad
        if (e + 32768) >> 16:
            e = int(saturate(memory, e))
    place = (level - s[_TABLE_START]) << pad >> pad >> (s[_TABLE_SHIFT] - 8)  # Q8
    if place >> 16:
        place = 0 if place < 0 else 0xFFFF
    at = s[_TABLE] + (place >> 8)
    log = (((s[at + 1] - s[at]) << pad >> pad) * (place & 255)) >> 8
    log = (log + s[at] + s[_LOG_STEP] + s[_BOOST_NOW] - s[_DIVISOR]) << pad >> pad
    product = e * int(_mantissa(memory, log))
    up = (log >> 16) - 15
    if up < 0:
        if up >= -31:
            s[_GAIN] = ((product >> (-1 - up)) + 1) >> 1
        return
    if up > 30:
        up = 30
    most = s[_INT_MAX]
    if product > most >> up or 0 - product > most >> up:
        s[_SATURATIONS] += 1
        s[_GAIN] = most if e > 0 else 0 - most
    else:
        s[_GAIN] = product << up


@micropython.viper
def tick(memory, strikes: int):
    """The slow moves: of the boost, the baseline and the peak energy."""
    s = ptr32(memory)
    pad = s[_PAD]
    energy = s[_ENERGY] << pad >> pad
    peak = s[_PEAK_ENERGY] << pad >> pad
    if energy > peak - _STARVED:
        boost = (s[_BOOST_NOW] << pad >> pad) - s[_BOOST_DECAY]
        least = strikes * -_ONE
        s[_BOOST_NOW] = boost if boost > least else least
    baseline = (s[_BASELINE] << pad >> pad) + s[_BASELINE_RATE]
    median = s[_MEDIAN] << pad >> pad
    s[_BASELINE] = baseline if baseline < median else median
    peak -= s[_ENERGY_RELEASE]
    s[_PEAK_ENERGY] = peak if peak > energy else energy


@micropython.viper
def scaled(memory, value: int, log: int) -> int:
    """value * 2^log, for a log within +-6, and a value within 64 times full scale."""
    mantissa = int(_mantissa(memory, log)) >> 1
    value = (value >> 7) * mantissa + (((value & 127) * mantissa) >> 7)
    return ((value >> (6 - (log >> 16))) + 1) >> 1


@micropython.viper
def attack(memory):
    """After a clipped sample, turn the output down."""
    s = ptr32(memory)
    excess = int(_log2(memory, s[_CLIPPED])) - int(_log2(memory, s[_OUTPUT_LIMIT])) + 1
    cut = s[_CUT] + (excess if excess < s[_LIMITER_ATTACK] else s[_LIMITER_ATTACK])
    s[_CUT] = cut if cut < _MOST_CUT else _MOST_CUT
    s[_CLIPPED] = 0
    s[_REST] = 0
    s[_CALM] = 0


@micropython.viper
def release(memory):
    """Once a tick, let it come up again."""
    s = ptr32(memory)
    s[_REST] += 1 - ((s[_REST] + 1) >> 12)  # up to 4095
    s[_CALM] += 1 - (s[_CALM] >> 6)  # up to 64
    cut = s[_CUT] - (128 * s[_LIMITER_RELEASE] if s[_CALM] >> 6 else (s[_REST] * s[_LIMITER_RELEASE]) >> 8)
    s[_CUT] = cut if cut > 0 else 0
