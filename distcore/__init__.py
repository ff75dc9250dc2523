"""Planning studies for electric distribution networks. The names in `__all__` are the public API."""

__version__ = "0.1.0"
