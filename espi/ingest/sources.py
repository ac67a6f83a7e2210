"""From bytes to documents: archives are opened within limits, and text is decoded."""

import codecs
import gzip
import io
import lzma
import re
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import IO, Any, NamedTuple

from espi.ingest import encodings, limits
from espi.ingest.report import Refused, Report

BLOCK = 2**16
XML = "xml"
TABLE = "table"
WORKBOOK = "workbook"
DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError)
# What downloads hold beside the data.
_COMPANIONS = frozenset(
    {".html", ".htm", ".xsl", ".xslt", ".xsd", ".css", ".js", ".pdf", ".png", ".jpg", ".md", ".json"}
)
_READABLE = "Green Button XML, CSV, TSV, xlsx, CMEP, NEM12 and IEC 61968-9 can be read"
_FOREIGN = {b"%PDF": "a PDF", b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook", b"\x89PNG": "a picture"}
_BOMS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig"}
_BOMS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_DECLARED = rb"(?:iso-8859|windows)-\d+|shift_jis|euc-(?:kr|jp)|gbk|gb2312|gb18030|big5|koi8-[ru]"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("windows-1252", _as_windows_1252)


class Document(NamedTuple):
    member: str
    kind: str
    stream: IO[bytes]


def is_companion(name: str) -> bool:
    """Whether a file in an archive or a folder is there for people or programs, and holds no data."""
    path = PurePosixPath(name.lower())
    hidden = any(part.startswith((".", "__macosx", "~$")) and part != ".." for part in path.parts)
    return hidden or path.suffix in _COMPANIONS or path.stem in ("readme", "license", "licence")


def encoding_of(head: bytes) -> str:
    for mark, name in _BOMS.items():
        if head.startswith(mark):
            return name
    even, odd = head[:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > len(head[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"'](%s)[\"']" % _DECLARED, head, re.I)
    try:
        return codecs.lookup(declared[1].decode()).name if declared else "utf-8"
    except LookupError:
        return "utf-8"


def text_of(stream: IO[bytes]) -> Iterator[str]:
    """The text in blocks, with every kind of line end as a line feed."""
    data = stream.read(BLOCK)
    decoder = codecs.getincrementaldecoder(encoding_of(data))("windows-1252")
    lines = io.IncrementalNewlineDecoder(decoder, translate=True)
    while data:
        yield lines.decode(data)
        data = stream.read(BLOCK)
    yield lines.decode(b"", final=True)


def is_unicode(stream: IO[bytes]) -> bool:
    """False if some of it can only be taken as Windows-1252, which is wrong for other code pages."""
    stream.seek(0)
    data = stream.read(BLOCK)
    decoder = codecs.getincrementaldecoder(encoding_of(data))()
    try:
        while data:
            decoder.decode(data)
            data = stream.read(BLOCK)
    except UnicodeError:
        return False
    return True


def check_encoding(document: Document) -> None:
    """For a document whose text is kept: refuses it if that would be garbled."""
    document.stream.seek(0)
    if document.kind != WORKBOOK and encoding_of(document.stream.read(4096)) == "utf-8":
        encodings.check_is_western(document.stream)
    document.stream.seek(0)


class Watched(io.RawIOBase):
    """A stream that tells how much has been read."""

    def __init__(self, stream: IO[bytes], tell: Callable[[int], Any]) -> None:
        self.stream = stream
        self.told = tell

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return self.stream.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        data = self.stream.read(len(buffer))
        buffer[: len(data)] = data
        self.told(len(data))
        return len(data)


class Unpacker:
    def __init__(self, size: int, report: Report, encoding: str = "") -> None:
        self.encoding = encoding
        self.allowed = min(max(size * limits.EXPANSION, limits.EXPANSION_FREE_BYTES), limits.FILE_BYTES)
        self.expanded = 0
        self.members = 0
        self.report = report

    def documents(self, stream: IO[bytes], member: str = "", depth: int = 0) -> Iterator[Document]:
        self.report.member = member
        head = stream.read(4096)
        stream.seek(0)
        if not (head.startswith((b"PK\3\4", b"PK\5\6", b"\x1f\x8b")) or head[257:263] in (b"ustar\0", b"ustar ")):
            yield from self.unpacked(stream, member, head)
            return
        if depth == limits.ARCHIVE_DEPTH:
            raise Refused(f"archives are nested more than {limits.ARCHIVE_DEPTH} deep")
        try:
            if head.startswith(b"\x1f\x8b"):
                with gzip.GzipFile(fileobj=stream, mode="rb") as inner:
                    yield from self.member(inner, member, depth)
            elif head.startswith(b"PK"):
                yield from self.zipped(stream, member, depth)
            else:
                yield from self.tarred(stream, depth)
        except (*DAMAGE, NotImplementedError, UnicodeDecodeError) as error:
            raise Refused(f"the archive is damaged or cut short ({error})") from error

    def unpacked(self, stream: IO[bytes], member: str, head: bytes) -> Iterator[Document]:
        """Text in a code page that the operator names is handed on as UTF-8, so that no reader need know."""
        if not self.encoding or not self.is_in_code_page(stream, head):
            stream.seek(0)
            yield Document(member, _kind(head), stream)
            return
        with tempfile.SpooledTemporaryFile(64 * BLOCK) as copy:
            encodings.transcode(stream, self.encoding, copy)
            kind = _kind(copy.read(4096))
            copy.seek(0)
            yield Document(member, kind, copy)

    def is_in_code_page(self, stream: IO[bytes], head: bytes) -> bool:
        if head.startswith(tuple(_FOREIGN)):
            return False
        is_marked = encoding_of(head) != "utf-8" and encoding_of(head).startswith("utf")
        is_unicode_named = codecs.lookup(self.encoding).name.startswith("utf")
        if is_unicode_named:
            return not head.startswith(tuple(_BOMS))
        if is_marked or encodings.is_utf_8_after_all(stream, self.encoding):
            self.report.warn("the text is Unicode, so --encoding was not used")
            return False
        return True

    def tarred(self, stream: IO[bytes], depth: int) -> Iterator[Document]:
        with tarfile.open(fileobj=stream, mode="r:") as archive:
            for each in archive:
                if not self.wanted(each.name) or each.isdir():
                    continue
                if each.isfile():
                    yield from self.member(archive.extractfile(each), each.name, depth)
                else:
                    self.leave_out(f"{each.name} is a link or a device, not a file, and was left out")

    def zipped(self, stream: IO[bytes], member: str, depth: int) -> Iterator[Document]:
        with zipfile.ZipFile(stream) as archive:
            members = archive.infolist()
            if any(not 0 <= each.header_offset < limits.FILE_BYTES for each in members):
                raise zipfile.BadZipFile("its directory points outside it")
            self.check(sum(each.file_size for each in members))
            if "xl/workbook.xml" in archive.namelist():
                # All of a workbook but its sheets is read into memory.
                held = sum(each.file_size for each in members if not each.filename.startswith("xl/worksheets/"))
                if held > limits.WORKBOOK_TEXT_BYTES:
                    raise Refused(f"the workbook holds over {limits.WORKBOOK_TEXT_BYTES >> 20} MB of text")
                yield Document(member, WORKBOOK, stream)
                return
            for each in sorted(members, key=lambda each: each.filename):
                if not each.is_dir() and self.wanted(each.filename):
                    if each.flag_bits & 1:
                        raise Refused(f"{each.filename} in the archive needs a password; unpack it first")
                    with archive.open(each) as inner:
                        yield from self.member(inner, each.filename, depth)

    def wanted(self, name: str) -> bool:
        self.members += 1
        if self.members > limits.ARCHIVE_MEMBERS:
            raise Refused(f"the archive holds over {limits.ARCHIVE_MEMBERS:,} files")
        if is_companion(name):
            self.leave_out(f"{name} is not meter data and was left out")
        return not is_companion(name)

    def leave_out(self, why: str) -> None:
        self.report.member = ""
        self.report.warn(why)

    def check(self, more: int) -> None:
        if self.expanded + more > self.allowed:
            raise Refused(f"the archive expands past the limit of {self.allowed >> 20:,} MB for its size")

    def member(self, inner: Any, name: str, depth: int) -> Iterator[Document]:
        # Unpacked whole first, so that its checksum is verified before anything is believed.
        with tempfile.SpooledTemporaryFile(64 * BLOCK) as copy:
            while data := inner.read(BLOCK):
                self.check(len(data))
                self.expanded += copy.write(data)
            copy.seek(0)
            yield from self.documents(copy, name, depth + 1)


def _kind(head: bytes) -> str:
    for mark, what in _FOREIGN.items():
        if head.startswith(mark):
            raise Refused(f"the file is {what}; {_READABLE}")
    text = head.decode(encoding_of(head), "replace").lstrip("\ufeff \t\r\n")
    if not text and len(head) < 4096:
        raise Refused("the file is empty")
    if len(re.findall("[\0-\x08\x0e-\x19]", text)) > len(text) / 50:
        raise Refused(f"the file is not text; {_READABLE}")
    return XML if text.startswith("<") else TABLE
