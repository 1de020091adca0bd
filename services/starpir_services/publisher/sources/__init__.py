"""Reads what users publish: folders, and tables in the formats that people keep them in."""

from .folder import Folder, Item, folder_from_mapping, read_folder
from .opening import FORMATS, open_table, read_lines
from .records import table_from_rows
from .table import Table, TableOptions

__all__ = [
    "FORMATS",
    "Folder",
    "Item",
    "Table",
    "TableOptions",
    "folder_from_mapping",
    "open_table",
    "read_folder",
    "read_lines",
    "table_from_rows",
]
