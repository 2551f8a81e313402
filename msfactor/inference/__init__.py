"""Standard errors, factor counts and the regime test on plain arrays. Internal."""
