"""The race of Quiver against DuckDB and Ladybug."""
