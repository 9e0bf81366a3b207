"""Read a study's matrix and sample sheet, and write tables of results."""

from mmcdist._tables.study import Study, read_study
from mmcdist._tables.write import check_writable, write_table

__all__ = ["Study", "check_writable", "read_study", "write_table"]
