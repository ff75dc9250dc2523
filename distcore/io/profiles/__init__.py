"""Reads profiles as meters and SCADA systems export them, and writes them.

`sheets` finds them in an upload. `layout` finds the header and the role of each column, `columns` reads the cells and
`times` the times. `series` makes profiles of those, and `linking` adds them to a case.
"""

from distcore.io.profiles.sheets import take_profile_sheets, with_profile_files, with_profile_sheets

__all__ = ["take_profile_sheets", "with_profile_files", "with_profile_sheets"]
