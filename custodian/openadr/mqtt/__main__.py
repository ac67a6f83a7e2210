"""The embedded broker's process."""

import os

import django

from custodian.runtime import collector
from custodian.runtime import embedded as services

services.attach()
os.environ.setdefault("DJANGO_SETTINGS_MODULE", "custodian.settings")
with collector.loading():
    django.setup()

from custodian.openadr.mqtt import embedded  # noqa: E402

embedded.main()
