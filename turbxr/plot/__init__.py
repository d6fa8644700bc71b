"""Figures and the report. Matplotlib is imported when the first figure is drawn."""

from turbxr.plot.accessor import PlotAccessor

__all__ = ["PlotAccessor"]
