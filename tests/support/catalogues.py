"""The customers' messages, and their catalogues. `make messages` runs this, to bring the catalogues up to date."""

import io
import textwrap
from pathlib import Path

from babel.messages import Catalog, mofile, pofile
from babel.messages.extract import DEFAULT_KEYWORDS, extract
from django.conf import settings
from django.utils.translation import templatize, to_locale

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "custodian/locale"
# Only staff and developers read what these say. A file that is not listed is taken to be for customers.
IN_ENGLISH = (
    "custodian/api/messages/",
    "custodian/api/protocol.py",
    "custodian/console/",
    "custodian/delivery/",
    "custodian/ocf/channel.py",
    "custodian/ocf/models.py",
    "custodian/openadr/",
    "custodian/samples/",
    "custodian/staff/",
    "custodian/templates/admin/",
    "custodian/templates/console/",
    "custodian/templates/mail/pause.txt",
    "custodian/templates/mail/review.txt",
    "custodian/templates/staff/",
    "espi/apps.py",
    "oauth/apps.py",
    "oauth/models/applications.py",
)
_KEYWORDS = (
    DEFAULT_KEYWORDS
    | {f"{name}_lazy": DEFAULT_KEYWORDS[name] for name in ("gettext", "ngettext", "pgettext", "npgettext")}
    | {"gettext_noop": None}
)


def sources():
    for package in ("custodian", "espi", "oauth"):
        for path in sorted((ROOT / package).rglob("*")):
            if path.suffix in (".py", ".html", ".txt") and not path.relative_to(ROOT).as_posix().startswith(IN_ENGLISH):
                yield path


def _calls_in(path):
    text = path.read_text()
    if path.suffix != ".py":
        # Django turns a template into calls of gettext, among blanks that are indented as no Python is.
        text = "\n".join(line.strip() for line in templatize(text).splitlines())
    return extract("python", io.BytesIO(text.encode()), _KEYWORDS, ["Translators:"]) if "gettext" in text else ()


def in_source():
    found = Catalog()
    for path in sources():
        for _line, message, comments, context in _calls_in(path):
            # Without line numbers, which every edit would change.
            place = (path.relative_to(ROOT).as_posix(), None)
            found.add(message, locations=[place], auto_comments=comments, context=context)
    return found


def languages():
    return [code for code, _name in settings.LANGUAGES if code != settings.LANGUAGE_CODE]


def path_of(language, suffix):
    return FOLDER / to_locale(language) / "LC_MESSAGES" / f"django.{suffix}"


def read(language):
    with path_of(language, "po").open("rb") as file:
        return pofile.read_po(file, abort_invalid=True)


def compiled(catalogue):
    out = io.BytesIO()
    mofile.write_mo(out, catalogue)
    return out.getvalue()


def update(language, wanted):
    path = path_of(language, "po")
    path.parent.mkdir(parents=True, exist_ok=True)
    catalogue = read(language) if path.exists() else Catalog(path.parts[-3], fuzzy=False, project="espi-custodian")
    catalogue.update(wanted, no_fuzzy_matching=True, update_creation_date=False)
    with path.open("wb") as file:
        pofile.write_po(file, catalogue, width=120, ignore_obsolete=True)
    path_of(language, "mo").write_bytes(compiled(read(language)))
    if missing := [each.id for each in catalogue if each.id and not (each.string and all(each.string))]:
        print(f"{path.relative_to(ROOT)} lacks:")
        print(textwrap.indent("\n".join(map(str, missing)), "  "))


if __name__ == "__main__":
    messages = in_source()
    for code in languages():
        update(code, messages)
