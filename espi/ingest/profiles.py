"""Options that are saved under a name, so that a nightly job states its layout once."""

import re
from dataclasses import fields, replace

from django.utils import timezone

from espi.ingest.options import Options, flag
from espi.ingest.report import Refused
from espi.models import ImportProfile

# These are about one file or one run, and not about a layout.
_OF_ONE_RUN = ("customer", "meter", "dry_run", "profile")
SAVED = tuple(each.name for each in fields(Options) if each.name not in _OF_ONE_RUN)
_NAMES_LISTED = 20


def named(name: str) -> ImportProfile:
    if found := ImportProfile.objects.filter(name=name.strip().lower()).first():
        return found
    names = ImportProfile.objects.order_by("name").values_list("name", flat=True)[:_NAMES_LISTED]
    known = f"the saved ones are {', '.join(names)}" if names else "save_profile saves one"
    raise Refused(f"no profile is called {name!r}; {known}")


def applied(options: Options) -> Options:
    """With the profile's options wherever none is given."""
    if not options.profile:
        return options
    return replace(options, **named(options.profile).options | options.given())


def save(name: str, options: Options, *, by: str) -> ImportProfile:
    """Replaces all that was saved under that name."""
    name = name.strip().lower()
    if not re.fullmatch(r"\w[\w.-]{0,63}", name):
        raise Refused("a profile's name is up to 64 letters, digits, dots, hyphens and underscores")
    saved = {option: value for option, value in options.given().items() if option in SAVED}
    if not saved:
        raise Refused(f"a profile needs at least one option, such as {flag('timezone')} or {flag('columns')}")
    values = {"options": saved, "by": by, "saved_at": timezone.now()}
    return ImportProfile.objects.update_or_create(name=name, defaults=values)[0]


def delete(name: str) -> None:
    named(name).delete()
