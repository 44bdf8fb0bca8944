import importlib.util
import shutil

import pytest


@pytest.fixture(scope="session")
def jack(require):
    require(shutil.which("jackd"), "jackd2")
    for package in ("sounddevice", "jack"):
        require(importlib.util.find_spec(package), package)
