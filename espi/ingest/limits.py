"""What an import may be, at most. docs/importing.md states these."""

FILE_BYTES = 64 * 2**30
# Interval XML shrinks some 50 times; a bomb, about a thousand.
EXPANSION = 500
EXPANSION_FREE_BYTES = 64 * 2**20
ARCHIVE_MEMBERS = 100_000
ARCHIVE_DEPTH = 3
ENTRY_BYTES = 8 * 2**20
ENTRIES = 2_000_000
LINE_BYTES = 2**20
COLUMNS = 1000
WORKBOOK_TEXT_BYTES = 256 * 2**20
# The power of ten in a number or a multiplier, either way.
EXPONENT = 24
# 1970 to 2200.
EARLIEST, LATEST = 0, 7_258_118_400
# Ten years.
LONGEST_READING = 3660 * 86400
