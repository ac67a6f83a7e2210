import gc
import os
import threading
from importlib import import_module

from django.core.wsgi import get_wsgi_application

from custodian.runtime import embedded
from custodian.runtime.postgresql.base import KEPT, DatabaseWrapper

embedded.attach()
os.environ.setdefault("DJANGO_SETTINGS_MODULE", "custodian.settings")
application = get_wsgi_application()
DatabaseWrapper.slots = threading.Semaphore(KEPT)
import_module("custodian.urls")
import_module("custodian.monitoring.traffic").keep_flushing()
# What is loaded now stays, so the collector need not look at it again.
gc.freeze()
