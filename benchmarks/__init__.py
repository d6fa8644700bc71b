"""Benchmarks and long validations. None of them runs in CI."""
