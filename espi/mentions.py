"""Finding and striking out a person's names in free text, such as a file's name or a note."""

import re
from collections.abc import Iterable
from typing import Any

from django.db.models import Q

STRUCK = "[erased]"
_BETWEEN_WORDS = r"[\s_.-]+"
# Neither a letter nor a digit may touch a name: account 1234 is not named by 12345.
_WHOLE = r"(?<![^\W_])(?:{})(?![^\W_])"


class Names:
    """Those under `shortest` characters are left out, since they would match text about anything."""

    def __init__(self, names: Iterable[str | None], *, shortest: int = 3) -> None:
        given = {name.strip() for name in names if name}
        # Longest first, so that an e-mail address goes whole, and not just the username in it.
        self.names = sorted((name for name in given if len(name) >= shortest), key=len, reverse=True)
        spellings = (_BETWEEN_WORDS.join(map(re.escape, name.split())) for name in self.names)
        self.pattern = re.compile(_WHOLE.format("|".join(spellings) or "(?!)"), re.IGNORECASE)

    def are_in(self, text: str) -> bool:
        return bool(self.pattern.search(text))

    def may_be_in(self, *fields: str) -> Q:
        """Narrows a query to the rows that are worth reading."""
        condition = Q(pk__in=[])
        for name in self.names:
            # The database's locale may know the case of no other letters.
            piece = max(re.findall("[A-Za-z0-9]+", name) or name.split(), key=len)
            for field in fields:
                condition |= Q((f"{field}__icontains", piece))
        return condition

    def struck_from(self, value: Any) -> Any:
        """A text, or JSON with texts in it, without the names."""
        if isinstance(value, str):
            return self.pattern.sub(STRUCK, value)
        if isinstance(value, list):
            return [self.struck_from(each) for each in value]
        if isinstance(value, dict):
            return {key: self.struck_from(each) for key, each in value.items()}
        return value
