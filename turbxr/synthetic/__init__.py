"""A synthetic campaign with known answers, for the demo, the tests and the benchmarks."""

from turbxr.synthetic.campaign import generate

__all__ = ["generate"]
