"""Benchmarks of single mechanisms, each with a target."""
