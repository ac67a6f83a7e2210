"""Text that is not Unicode: reading it in a named code page, and telling when it cannot be Windows-1252."""

import codecs
import re
from collections.abc import Iterator
from typing import IO

from charset_normalizer import from_bytes

from espi.ingest import limits
from espi.ingest.report import Refused

_BLOCK = 2**16
_SAMPLE_BYTES = 20_000
_CODE_PAGES = (
    *("cp1251", "koi8_u", "cp866", "cp932", "euc_jp", "gb18030", "cp950", "cp949"),
    *("cp1250", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp850", "mac_roman"),
)
_OFFERED = 8
# By how much more one code page's text must look like a language than the next one's, from 0 to 1.
_CLEAR_LEAD = 0.3
# Fewer characters of a two-byte code page may be valid UTF-8 by chance.
_SURELY_UTF_8 = 6
# Python's codecs for escapes and host names, which no file is saved in.
_NOT_OF_FILES = ("idna", "punycode", "raw-unicode-escape", "unicode-escape", "undefined", "utf-7")
_WORD = re.compile(rb"[A-Za-z\x80-\x9f\xa1-\xff]+")
# Apostrophes, dashes and hyphens.
_JOINERS = "\u2018\u2019\u00b4\u2013\u2014\u00b7\u00ad\u00b0"


def is_known(name: str) -> bool:
    try:
        "".encode(name)
        return codecs.lookup(name).name not in _NOT_OF_FILES
    except (LookupError, ValueError):
        return False


def _lines(stream: IO[bytes]) -> Iterator[bytes]:
    """Those that are not ASCII."""
    stream.seek(0)
    while block := stream.read(_BLOCK) + stream.readline(limits.LINE_BYTES):
        if not block.isascii():
            yield from (line for line in block.splitlines() if not line.isascii())


def _is_utf_8(line: bytes) -> bool:
    try:
        # A very long line may be cut within a character.
        codecs.utf_8_decode(line, "strict", len(line) < limits.LINE_BYTES)
    except UnicodeError:
        return False
    return True


def is_utf_8_after_all(stream: IO[bytes], named: str) -> bool:
    """Whether the text has letters beyond ASCII, and they are UTF-8 and not of the code page that was named."""
    count = 0
    for line in _lines(stream):
        if not _is_utf_8(line):
            return False
        if count < _SURELY_UTF_8:
            is_one_byte_each = len(line.decode(named, "replace")) == len(line)
            letters = sum(not letter.isascii() for letter in line.decode(errors="replace"))
            count += _SURELY_UTF_8 if is_one_byte_each else letters
    return count >= _SURELY_UTF_8


def transcode(stream: IO[bytes], named: str, copy: IO[bytes]) -> None:
    """Writes the text again as UTF-8, with the mark that tells every reader so."""
    stream.seek(0)
    decoder = codecs.getincrementaldecoder(named)()
    copy.write(codecs.BOM_UTF8)
    line = 1
    try:
        while data := stream.read(_BLOCK):
            copy.write(decoder.decode(data).encode())
            line += data.count(b"\n")
        copy.write(decoder.decode(b"", final=True).encode())
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object.count(b"\n", 0, error.start)
        raise Refused(f"the text is not in {named}", line=line, option="--encoding with the right name") from error
    copy.seek(0)


def _foreign_cells(stream: IO[bytes]) -> list[bytes]:
    """The first cells that are neither ASCII nor UTF-8."""
    cells: list[bytes] = []
    size = 0
    for line in _lines(stream):
        if not _is_utf_8(line):
            found = [cell[:200] for cell in re.split(rb'[,;\t"<>]', line) if not _is_utf_8(cell)]
            cells += found
            size += sum(map(len, found))
        if size > _SAMPLE_BYTES:
            break
    return cells


def _is_western(word: bytes) -> bool:
    """In the languages of Windows-1252, a word has few letters beyond ASCII, and no symbols among its letters."""
    text = word.decode("cp1252", "replace")
    if "\ufffd" in text:
        return False
    if not any(map(str.isalpha, text)):
        # A rule of dashes, or a fraction of an inch.
        return len(set(text)) < 3
    if re.search(rb"[\x80-\xff]{3}|^[\x80-\xff]{2}$", word) or re.search("[a-z][\u0160\u017d\u0152\u0178\u00de]", text):
        return False
    inside = re.sub(r"^\W+|[\W\u00b2\u00b3]+$", "", text)
    return all(letter.isalpha() or letter in _JOINERS for letter in inside)


def check_is_western(stream: IO[bytes]) -> None:
    """Refuses text that would be garbled as Windows-1252.

    The words decide that, since in a few names charset-normalizer finds most code pages as likely as the right one.
    """
    cells = _foreign_cells(stream)
    words = [word for cell in cells for word in _WORD.findall(cell) if not word.isascii()]
    odd = [word for word in words if not _is_western(word)]
    if not odd or 3 * len(odd) < len(words):
        return
    example = max((cell for cell in cells[:20] if odd[0] in cell), key=len, default=odd[0])
    matches = list(from_bytes(b"\n".join(cells), cp_isolation=list(_CODE_PAGES)))
    is_clear = matches and all(matches[0].coherence - other.coherence >= _CLEAR_LEAD for other in matches[1:])
    names = [match.encoding for match in matches[: 1 if is_clear else _OFFERED]]
    cause = "the text is not UTF-8, and is unlikely to be Windows-1252"
    if readings := [f"{name} gives {example.decode(name, 'replace').strip()[:24]!r}" for name in names]:
        cause += f": {', '.join(readings)}"
    raise Refused(cause, option=f"--encoding {names[0]}" if is_clear else "--encoding with the name of its code page")
