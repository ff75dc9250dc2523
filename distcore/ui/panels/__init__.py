"""The parts that belong to one page, a module a page."""
