"""Reads users' files, and writes tables of results."""

from mmcdist._io.read import read_dataset
from mmcdist._io.write import check_writable, write_table

__all__ = ["check_writable", "read_dataset", "write_table"]
