"""From a plan to reports: papermill runs the notebooks, nbconvert exports them, an index lists them."""
