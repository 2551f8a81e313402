"""From a file's bytes to dates and numbers."""
