"""Results in, matplotlib Axes out. No statistics."""
