"""A user's files to one aligned table. `pipeline.py` calls the steps in order."""
