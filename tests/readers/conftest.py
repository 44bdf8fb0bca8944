import logging

import numpy as np
import pytest

from fxhekm.readers import Source, read_measurement
from fxhekm.support.errors import InputError


@pytest.fixture
def taps():
    """A short response of both signs, exact in six decimals."""
    n = np.arange(40)
    return np.round(np.exp(-n / 8) * np.sin(0.9 * n + 0.3), 6)


@pytest.fixture
def save(tmp_path):
    """save(content, name): write text or bytes, and give the path."""

    def write(content, name="ir.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read():
    return lambda path, **options: read_measurement(Source(path, **options))


@pytest.fixture
def refusal(read):
    """refusal(path, **options): the message, which must name the file."""

    def refused(path, **options):
        with pytest.raises(InputError) as caught:
            read(path, **options)
        assert str(path) in str(caught.value)
        return str(caught.value).replace(str(path), "")

    return refused


@pytest.fixture
def log(caplog):
    caplog.set_level(logging.INFO, "fxhekm")
    return caplog
