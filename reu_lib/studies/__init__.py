"""Each paper's own cases, tables and claims. docs/api.md lists what the notebooks use."""
