"""From a file's bytes to dates and numbers. Nothing here knows a publisher."""
