"""Catalogs, pipeline files and the runner."""
