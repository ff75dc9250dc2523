"""distcore app"""

from __future__ import annotations

import argparse
import os
import re
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from distcore.errors import InputError
from distcore.paths import APP_FOLDER
from distcore.runner.jobs import QUEUE
from distcore.ui.no_lookups import prevent_address_lookups
from distcore.ui.state.workers import start_workers

_STOPPING_S = 5.0  # time for running studies to hand over their best answers


def run(options: argparse.Namespace) -> None:
    from streamlit.web import cli

    with (APP_FOLDER / ".streamlit" / "config.toml").open("rb") as file:
        flags = list(_as_flags(tomllib.load(file)))
    if options.port is not None:
        if not 0 < options.port < 65536:
            raise InputError.of(f"There is no port {options.port}.", "Give a number from 1 to 65535.")
        flags.append(f"--server.port={options.port}")
    if options.no_browser:
        flags.append("--server.headless=true")
    sys.argv = ["streamlit", "run", str(Path(__file__).with_name("app_entry.py")), *flags]
    prevent_address_lookups()
    start_workers()
    try:
        cli.main()
    except SystemExit as ending:
        if ending.code:
            raise
    QUEUE.stop_all(_STOPPING_S)


def _as_flags(settings: dict[str, Any], prefix: str = "") -> Iterator[str]:
    """The app's configuration as Streamlit flags, without the settings that environment variables override."""
    for name, value in settings.items():
        variable = "STREAMLIT_" + re.sub(r"\.|(?<=[a-z])(?=[A-Z])", "_", prefix + name).upper()
        if isinstance(value, dict):
            yield from _as_flags(value, f"{prefix}{name}.")
        elif variable not in os.environ:
            yield from (f"--{prefix}{name}={item}" for item in (value if isinstance(value, list) else [value]))
