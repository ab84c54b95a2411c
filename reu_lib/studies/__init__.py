"""What the study notebooks compute beyond the two jobs: each paper's own cases, and a value for each of its claims."""
