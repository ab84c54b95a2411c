"""A plan to reports: papermill runs the notebooks, and two nbconvert exporters write HTML and PDF."""
