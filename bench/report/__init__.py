"""Turns the JSON results into the tables and the chart of docs/benchmarks.md."""
