"""Seeded generators of the race's data."""
