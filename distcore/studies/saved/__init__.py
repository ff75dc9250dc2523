"""The study file: a Dossier as plain, versioned data. docs/study-file.md has the format."""

from distcore.io.study_file import STUDY_ENDING
from distcore.studies.saved.document import read_study, write_study

__all__ = ["STUDY_ENDING", "read_study", "write_study"]
