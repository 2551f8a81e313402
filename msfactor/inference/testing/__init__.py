"""Tests, and the refits that they rest on."""
