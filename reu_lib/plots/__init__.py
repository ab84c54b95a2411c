"""Results in, matplotlib Axes out. The notebooks draw with these names; docs/api.md lists them."""

from reu_lib.plots.figures import compare, curves, reu_clouds, scatter, targets, verdicts
