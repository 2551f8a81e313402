"""Standard errors and tests on plain arrays, in the units of the scaled panel."""
