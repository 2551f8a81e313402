"""What the summary and the tables for papers say."""
