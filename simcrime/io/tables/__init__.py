"""Reading a census table: which rows are zones, which columns are counts, and which counts are sums of others."""

from simcrime.io.tables.reading import load_table, read_table

__all__ = ["load_table", "read_table"]
