"""Erasure once left a customer's name in the admin log, and their waiting uploads in the line."""

from typing import Any

from django.conf import settings
from django.db import migrations
from django.db.models import CharField, Exists, OuterRef
from django.db.models.functions import Cast
from django.utils import timezone


def forget(apps: Any, schema_editor: Any) -> None:
    entries = apps.get_model("admin", "LogEntry").objects
    still_here = {
        ("espi", "retailcustomer"): apps.get_model("espi", "RetailCustomer").objects.filter(erased=False),
        ("auth", "user"): apps.get_model(settings.AUTH_USER_MODEL).objects.all(),
    }
    for (app_label, model), rows in still_here.items():
        subject = rows.annotate(object_id=Cast("pk", CharField())).filter(object_id=OuterRef("object_id"))
        of_that_kind = entries.filter(content_type__app_label=app_label, content_type__model=model)
        of_that_kind.exclude(Exists(subject)).update(object_repr="erased")

    blanked = apps.get_model("espi", "Import").objects.filter(name="erased", options={}, report={})
    apps.get_model("espi", "UploadPart").objects.filter(upload__in=blanked).delete()
    blanked.filter(status="waiting").update(status="refused", finished_at=timezone.now())
    blanked.update(sha256="")


class Migration(migrations.Migration):
    dependencies = [
        ("custodian", "0001_initial"),
        ("espi", "0001_initial"),
        ("admin", "0003_logentry_add_action_flag_choices"),
        ("contenttypes", "0002_remove_content_type_name"),
    ]
    operations = [migrations.RunPython(forget, migrations.RunPython.noop)]
