"""The laws of the series' errors, and the regressions that their M-steps share."""
