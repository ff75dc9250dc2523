"""Other tools' networks in sheets and CSV files. Each reader knows its tool's set of sheets by a signature.

All but MATPOWER's are translated into pandapower's tables, so that switches, taps and windings are converted once.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import PurePosixPath

from distcore.case.model import Case
from distcore.io.case_builder import CaseBuilder
from distcore.io.matpower import read_mat, read_matpower
from distcore.io.options import ImportOptions
from distcore.io.pandapower_json import read_pandapower
from distcore.io.tools.matpower import read_matpower_tables
from distcore.io.tools.pandapower import read_pandapower_tables
from distcore.io.tools.pypsa import read_pypsa
from distcore.io.tools.sheets import Sheets
from distcore.io.tools.simbench import read_simbench
from distcore.io.tools.vision import read_vision
from distcore.io.upload import Upload
from distcore.words import listed, quoted

_READERS = (read_pandapower_tables, read_pypsa, read_simbench, read_vision, read_matpower_tables)
EDISGO_FOLDERS = ("topology", "timeseries")  # the subfolders to open, if the first holds buses.csv


def read_network_file(name: str, fetch: Callable[[], bytes], options: ImportOptions) -> Case:
    """A file of MATPOWER or pandapower that holds a whole network."""
    path = PurePosixPath(name)
    read = {".m": read_matpower, ".mat": read_mat}.get(path.suffix.lower(), read_pandapower)
    return read(fetch(), path.stem, options)


def read_tool_tables(upload: Upload, name: str) -> Case | None:
    """The case in another tool's set of sheets, or None if the upload holds no such set.

    The sheets that were used, or that are known to be harmless, are removed from `upload.sources`.
    """
    for read in _READERS:
        sheets = Sheets(upload, CaseBuilder(name, upload.options))
        sheets.builder.converted += upload.converted
        if upload.others:
            sheets.builder.ignored.append(f"Other files were ignored: {listed(map(quoted, upload.others))}.")
        if case := read(sheets):
            upload.others.clear()
            upload.sources[:] = [source for source in upload.sources if source not in sheets.used]
            return case
    return None
