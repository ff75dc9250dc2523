"""Reads GIS layers as sheets. The GIS libraries are slow to import, so that waits until an upload has layers."""

from __future__ import annotations

import contextlib
import re
from typing import TYPE_CHECKING

from distcore.errors import InputError

if TYPE_CHECKING:
    from distcore.io.upload import Upload

SHAPEFILE_ENDINGS = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".sbn", ".sbx", ".qix", ".qmd", ".qpj")
GIS_ENDINGS = (".geojson", ".gpkg", *SHAPEFILE_ENDINGS)
_FEATURE = re.compile(rb'"type"\s*:\s*"Feature(Collection)?"')


def open_layers(upload: Upload) -> None:
    """Turn the upload's GIS files into sheets, unless its other sheets are a whole case."""
    files = upload.gis_files
    for name, fetch in list(upload.networks.items()):
        with contextlib.suppress(InputError):  # it is reported if the file is needed
            content = fetch() if name.lower().endswith(".json") else b""
            if _FEATURE.search(content) and b'"pandapowerNet"' not in content:
                files[name] = upload.networks.pop(name)
    if any(name.lower().endswith((".geojson", ".json", ".gpkg", ".shp", ".shx")) for name in files):
        from distcore.io.gis.reading import add_layers

        add_layers(upload, files)
    else:
        upload.others += files
