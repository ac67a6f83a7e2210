"""Reading CSV, TSV and xlsx: meter data and the roster."""
