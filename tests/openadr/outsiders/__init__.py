"""Programs that need an environment of their own, with their pins and what they are given to run."""

import os
from pathlib import Path

import pytest


def program(environment, name):
    if "OUTSIDERS" not in os.environ:
        pytest.skip(f"{environment} needs a Python 3.12 environment of its own, which .ci/run makes for its first run")
    return Path(os.environ["OUTSIDERS"], environment, "bin", name)
