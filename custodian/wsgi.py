import gc
import os
from importlib import import_module

from django.core.wsgi import get_wsgi_application

from custodian.runtime import embedded

embedded.attach()
os.environ.setdefault("DJANGO_SETTINGS_MODULE", "custodian.settings")
application = get_wsgi_application()
import_module("custodian.urls")
import_module("custodian.monitoring.traffic").keep_flushing()
# What is loaded now stays, so the collector need not look at it again.
gc.freeze()
