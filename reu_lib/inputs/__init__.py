"""Named datasets, stand-ins and the papers' printed values."""
