"""The released code, from git's history."""

import io
import os
import subprocess
import zipfile
from pathlib import Path

import pytest

RELEASE = "e6d04b1"
ROOT = Path(__file__).parents[2]


def unpack(folder):
    """CI has the history, so there its absence is a failure."""
    archive = subprocess.run(["git", "archive", "--format=zip", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"git's history does not reach {RELEASE}")
    with zipfile.ZipFile(io.BytesIO(archive.stdout)) as files:
        files.extractall(folder)
    return folder
