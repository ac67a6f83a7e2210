"""The language that a roster's cell names: `fr`, `fr-CA`, `FRE`, `French` or `Français`."""

import re
import unicodedata
from functools import cache

from django.conf import settings
from django.conf.locale import LANG_INFO
from django.utils import translation

# ISO 639-2, which billing systems often use.
_THREE_LETTERS = {"eng": "en", "fra": "fr", "fre": "fr", "spa": "es"}
# A region or a script after a language, as in fr_CA, es-419 and French (Canada).
_VARIANT = re.compile(r"([-_][a-z0-9]{2,4}){1,2}$| ?\([a-z. ]+\)$")


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(each for each in letters if not unicodedata.combining(each))


@cache
def _codes_by_name(offered: tuple[str, ...]) -> dict[str, str]:
    """Each language that Django knows, by its code, its own name, and its name in each language that is offered."""
    known = {code: info for code, info in LANG_INFO.items() if "name" in info}
    found = {"zh": "zh", "chinese": "zh", "mandarin": "zh", "cantonese": "zh", "tl": "tl", "tagalog": "tl"}
    for reader in offered:
        with translation.override(reader):
            for code, info in known.items():
                for name in (code, info["name_local"], translation.gettext(str(info["name"]))):
                    found[_plain(str(name))] = code if code in offered else code.partition("-")[0]
    return found | _THREE_LETTERS


def code_of(cell: str) -> str:
    """It may be of a language that is not offered."""
    offered = tuple(code for code, _name in settings.LANGUAGES)
    codes = _codes_by_name(offered)
    name = _plain(cell)
    if code := codes.get(name) or codes.get(_VARIANT.sub("", name)):
        return code
    raise ValueError(f"the language {cell!r} is not known; write one of {', '.join(offered)}, or leave the cell blank")
