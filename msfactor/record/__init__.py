"""The frozen records behind a model and its results, and their saved form."""
