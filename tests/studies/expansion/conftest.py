import pytest

from distcore.studies.expansion.search import ExpansionSearch


@pytest.fixture
def short_search(monkeypatch):
    """On a few buses the first runs find the plan, and the rest of the search's patience only takes time."""
    run = ExpansionSearch.run
    monkeypatch.setattr(ExpansionSearch, "run", lambda search, clock, patience: run(search, clock, min(patience, 4)))
