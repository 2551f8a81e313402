"""The distributions of periods that have not been seen."""
