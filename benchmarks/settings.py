"""The real settings, with one more route: the yardstick."""

from custodian.settings import *  # noqa: F403

ROOT_URLCONF = "benchmarks.urls"
