"""What the two jobs return, and how it reads as tables, sentences and JSON."""
