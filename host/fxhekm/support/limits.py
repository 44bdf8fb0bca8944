"""The stated limits. Each is far above real use, and is checked before memory is allocated."""

from fxhekm.support.errors import InputError

MAX_FILE_BYTES = 2**31  # a binary file, and whatever a compressed one unpacks to
MAX_TEXT_BYTES = 2**29  # text, and the unpacked XML of a workbook
MAX_SAMPLES = 200_000_000  # of a recording or a run: 69 minutes at 48 kHz
MAX_RESPONSE_SAMPLES = 2**23  # of an impulse response as stored: 43 s at 192 kHz
MAX_PATH_TAPS = 8192  # of an acoustic path, after trimming
MAX_TAPS = 8192  # of the controller
MAX_TRIALS = 100_000
MAX_CHANNELS = 256
MAX_VARIABLES = 10_000  # in one file, counting the fields of structs
MAX_FILTER_ORDER = 2048  # of a pole-zero model
MIN_SAMPLE_RATE = 1e-3  # Hz
MAX_SAMPLE_RATE = 1e12  # an oscilloscope's
MAX_MAGNITUDE = 1e30  # of a sample: its square must stay finite


def check_limit(count: int, limit: int, what: str) -> None:
    """Refuse `count` of `what` (a plural noun) above `limit`."""
    if count > limit:
        raise InputError(f"it holds {count:,} {what}, and the limit is {limit:,}. Save only the part that you need.")
