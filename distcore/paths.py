"""Where the files that lie beside the package are, in a checkout and in a wheel, and where the user's are kept."""

import os
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).resolve().parent
APP_FOLDER = _PACKAGE / "_app" if (_PACKAGE / "_app").is_dir() else _PACKAGE.parent
CASES_FOLDER = APP_FOLDER / "data" / "cases"


def home_folder() -> Path:
    return Path(os.environ.get("DISTCORE_HOME") or platformdirs.user_data_dir("distcore", appauthor=False)).expanduser()
