"""Whether a usage point's title is its street address. Many senders put it there; others write "Usage Point"."""

import re

_STREET = re.compile(
    r"st|street|rd|road|ave?|avenue|blvd|boulevard|dr|drive|ln|lane|ct|court|pl|place|way|terrace|cir|circle|cres"
    r"|crescent|close|sq|square|hwy|highway|pkwy|parkway|trail|rue|chemin|calle|avenida|rua|via|viale|piazza|box"
    r"|\w*(strasse|weg|gasse|platz|allee|straat|laan|gracht|gatan|vägen|veien|vej|gade)"
)
# What titles say that describe the file or the meter.
_GENERIC = re.compile(
    r"usage\w*|use|points?|meters?|data|files?|feeds?|downloads?|exports?|readings?|intervals?|button|subscription"
    r"|service|account|customers?|electric\w*|gas|water|energy|power|solar|consumption|k?wh?|therms?|phase|test|sample"
    r"|min(ute)?s?|h(ou)?rs?|hourly|days?|daily|weeks?|months?|monthly|years?"
)
_HOUSE_NUMBER = re.compile(r"\d{1,6}[a-z]?")
_NAME_NUMBER_POSTCODE = re.compile(r"\D{3,} \d{1,4} ?[a-z]?,? \d{4,5}\b.*")


def can_be_address(title: str) -> bool:
    text = title.casefold().strip()
    words = re.findall(r"[^\W_]+", text)
    if len(words) < 2:
        return False
    has_number = any(map(_HOUSE_NUMBER.fullmatch, words))
    if has_number and any(map(_STREET.fullmatch, words)):
        return True
    if any(map(_GENERIC.fullmatch, words)):
        return False
    is_named_street = any(map(_STREET.fullmatch, words[1:]))
    is_number_and_name = bool(_HOUSE_NUMBER.fullmatch(words[0])) and any(word.isalpha() for word in words[1:3])
    return is_named_street or is_number_and_name or bool(_NAME_NUMBER_POSTCODE.fullmatch(text))
