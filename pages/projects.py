"""The user's stored projects: open, rename, duplicate, export and delete them."""

from distcore.ui.panels.projects import deleted_projects, project_list, summary
from distcore.ui.session import start_page

user = start_page("Projects").user
summary(user)
project_list(user)
deleted_projects(user)
