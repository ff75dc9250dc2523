"""The files that a script may read: those that came with it, and no others."""

from __future__ import annotations

import posixpath
import unicodedata
from collections import defaultdict

from distcore.case.size_limits import UploadBudget
from distcore.io.encodings import decoded
from distcore.io.upload import Files
from distcore.opendss.language import Refusal
from distcore.words import quoted


class ScriptFiles:
    def __init__(self, files: Files) -> None:
        self.names, self._files, self._budget = list(files), files, UploadBudget()
        self._by_path = {_key(name): name for name in files}
        self._by_last_part = defaultdict(list)
        for name in files:
            self._by_last_part[posixpath.basename(_key(name))].append(name)
        self._contents: dict[str, bytes] = {}
        self._texts: dict[str, str] = {}
        self.moved: dict[str, None] = {}  # the files that were not where a script said

    def find(self, typed: str, *folders: str) -> str | None:
        """The file that a path means, seen from the first of the folders that has it.

        Uploads lose their folders, and scripts keep their author's paths, so a name that only one file has is enough.
        """
        path = typed.strip().replace("\\", "/")
        for candidate in (posixpath.join(folder, path + ending) for ending in ("", ".dss") for folder in folders):
            if name := (candidate if candidate in self._files else self._by_path.get(_key(candidate))):
                return name
        if len(alike := self._by_last_part.get(posixpath.basename(_key(path)), [])) != 1:
            return None
        self.moved[alike[0]] = None
        return alike[0]

    def require(self, typed: str, *folders: str) -> str:
        if name := self.find(typed, *folders):
            return name
        last_part = quoted(posixpath.basename(typed.replace("\\", "/")))
        remedy = "A script may read only what comes with it. Add the file, or give a folder or zip that holds both."
        raise Refusal(f"{last_part} is not among the model's files.", remedy)

    def content(self, name: str) -> bytes:
        if name not in self._contents:
            self._contents[name] = self._files[name]()
            self._budget.unpack(name, len(self._contents[name]))
        return self._contents[name]

    def text(self, name: str) -> str:
        if name not in self._texts:
            self._texts[name] = decoded(self.content(name))
        return self._texts[name]


def _key(path: str) -> str:
    return unicodedata.normalize("NFC", posixpath.normpath(path)).lower()
