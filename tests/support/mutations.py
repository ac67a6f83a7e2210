"""Seeded damage to a sound file, as a fault in a sender, a transfer or a spreadsheet might do it."""

import io
import os
import random
import re
import zipfile

# A longer search: FUZZ_ROUNDS=50 make test ARGS="tests/test_fuzzing.py"
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "1"))
_NUMBERS = ("0", "-1", "-0", "1", "24", "25", "60", "99", "1440", "32768", "99999", "4294967296", "9" * 19, "9" * 5000)
_NUMBERS += ("1e99", "1e-99", "1e-13", "0." + "1" * 30, ".", "1,5", "1.000,5", "\u00b2", "\u0663", "NaN", "inf", "+")
_TIMES = ("0001", "1969", "1970", "2200", "9999", "00000000", "99999999", "197001010000", "220001010000", "20240310")
_TIMES += ("202411030100", "202403100230", "2024-03-10 02:30", "2024-11-03", "9999-12-31", "0001-01-01T00:00:00+14:00")
_TIMES += ("1970-01-01T00:00+14:00", "24:00", "2024-02-30", "1/2/24", "00:00-00:15", "45300.5", "P9999Y", "PT0S")
_TEXT = ("", " ", '"', "'", ",", ";", "\t", "\n", "\r", "\0", "\x1a", "\ufeff", "\uffff", "\u2028", "<", "&", "&#0;")
_TEXT += ("\\", "%s", "{0}", "=", "(", "[", "$", "€", "é", "\u0130", "日", "x" * 600, "total", "null", "V", "N", "kWh")
_ODD = [text.encode() for text in (*_NUMBERS, *_TIMES, *_TEXT)] + [b"\xff", b"\x81", b"\xed\xa0\x80"]
_WORD = re.compile(rb"\w+")
_FIELD = re.compile(rb"[^,;\t\n<>\"]+")
_ELEMENT = re.compile(rb"<(\w+)[^<>]*>.*?</\1>", re.S)
_INNERMOST = re.compile(rb"<(\w+)[^<>]*>[^<]*</\1>")
_LINE = re.compile(rb".*\n?")


def _spans(data, chance):
    pattern = chance.choice([_WORD, _FIELD, _FIELD, _LINE])
    if data.startswith(b"<") and chance.random() < 0.9:
        # Most other changes would only leave it ill-formed.
        values = re.compile(rb"(?<=>)[^<\n]+(?=<)|(?<==\")[^\"]*|(?<=\.)\d+")
        pattern = chance.choice([values, values, values, _ELEMENT, _INNERMOST])
    start = chance.randrange(len(data) + 1) if pattern is _ELEMENT else 0
    return [found.span() for found in pattern.finditer(data, start)] or [(0, len(data))]


def _changed(data, chance):
    spans = _spans(data, chance)
    start, end = chance.choice(spans)
    piece = data[start:end]
    other = data[slice(*chance.choice(spans))]
    odd = chance.choice(_ODD)
    way = chance.random()
    if way < 0.03:
        return data[: chance.randrange(len(data) + 1)]
    if way < 0.06:
        place = chance.randrange(len(data) + 1)
        return data[:place] + chance.randbytes(1) + data[place + 1 :]
    if way < 0.16 and piece:
        return data.replace(piece, odd[:40])
    return data[:start] + chance.choice([odd, odd, odd, other, other, b"", piece * 2, piece + odd]) + data[end:]


def _with_a_member_changed(data, chance):
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(packed := io.BytesIO(), "w") as copy:
        names = archive.namelist()
        chosen = chance.choice(names + [name for name in names if "sheet" in name] * 5)
        for name in names:
            member = archive.read(name)
            copy.writestr(zipfile.ZipInfo(name), _changed(member, chance) if name == chosen else member)
    return packed.getvalue()


def mutants(sample, *, seed, count):
    """Each differs from the sample in one to three places."""
    sample = sample.encode() if isinstance(sample, str) else sample
    chance = random.Random(seed)
    for _ in range(count * ROUNDS):
        data = sample
        is_within = sample.startswith(b"PK") and chance.random() < 0.7
        for _ in range(chance.choice([1, 1, 2, 3])):
            data = _with_a_member_changed(data, chance) if is_within else _changed(data, chance)
        yield data
