"""Fitted values, forecasts, draws and new data."""
