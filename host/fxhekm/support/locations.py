"""Where the firmware sources, the examples and the build cache are."""

import os
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).resolve().parents[1]
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parents[1]

FIRMWARE = _ROOT / "firmware"
EXAMPLES = _ROOT / "examples"


def cache_folder() -> Path:
    """The folder for compiled code. Everything in it can be rebuilt."""
    return Path(os.environ.get("FXHEKM_CACHE") or platformdirs.user_cache_dir("fxhekm"))
