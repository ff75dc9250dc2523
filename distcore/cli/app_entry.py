"""The script that Streamlit runs. If pages/ were beside it, a direct link to a page would skip app.py."""

import runpy

from distcore.paths import APP_FOLDER

if __name__ == "__main__":
    runpy.run_path(str(APP_FOLDER / "app.py"), run_name="__main__")
