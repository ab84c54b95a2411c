"""The aligned table of readings, and all that is done to it before a job judges it."""
