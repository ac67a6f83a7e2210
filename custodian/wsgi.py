import os
from importlib import import_module

from django.core.wsgi import get_wsgi_application

from custodian.runtime import collector, embedded

embedded.attach()
os.environ.setdefault("DJANGO_SETTINGS_MODULE", "custodian.settings")
with collector.loading():
    application = get_wsgi_application()
    import_module("custodian.urls")
import_module("custodian.monitoring.traffic").keep_flushing()
