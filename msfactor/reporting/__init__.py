"""Summaries, tables and plots, drawn from typed inputs and never from the results themselves."""
