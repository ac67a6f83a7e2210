import secrets
import string
from typing import Any

from django.contrib.postgres.fields import BigIntegerRangeField
from django.db import models
from django.utils import timezone

PUBLIC_ID_LENGTH = 20


def new_public_id() -> str:
    """Over 80 random bits. It starts with a letter, because some clients make a variable's name of it."""
    return secrets.choice(string.ascii_lowercase) + secrets.token_hex(PUBLIC_ID_LENGTH // 2)[1:]


# For keys to rows that are never deleted: a check for each row would slow the nightly load, and guard nothing.
UNCHECKED: dict[str, Any] = {"on_delete": models.DO_NOTHING, "db_constraint": False, "db_index": False}


class Range(models.Func):
    function = "int8range"
    output_field = BigIntegerRangeField()


class Identified(models.Model):
    """Has an opaque id for URLs, in place of its guessable primary key."""

    public_id = models.CharField(max_length=PUBLIC_ID_LENGTH, default=new_public_id, editable=False)

    class Meta:
        abstract = True
        constraints = [models.UniqueConstraint(fields=["public_id"], name="%(app_label)s_%(class)s_public_id")]


class Published(Identified):
    """Is served as an Atom entry, whose `updated` is the time of its revision."""

    published_at = models.DateTimeField(default=timezone.now, editable=False)
    revision = models.ForeignKey("espi.Revision", related_name="+", editable=False, **UNCHECKED)

    class Meta(Identified.Meta):
        abstract = True
