"""Constants, the bundled files, the rules, and the log of what happened to the data."""
