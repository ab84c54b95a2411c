"""Results in, matplotlib Axes out. The notebooks draw with the names in `__all__`; docs/api.md lists them."""

from reu_lib.plots.figures import compare, curves, reu_clouds, scatter, targets, verdicts

__all__ = ["compare", "curves", "reu_clouds", "scatter", "targets", "verdicts"]
