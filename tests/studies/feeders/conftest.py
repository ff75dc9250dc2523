import pytest


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    """These networks are so small that a few runs of the search are enough."""
    monkeypatch.setattr("distcore.studies.expansion.solve._FIRST_PATIENCE", 1)
