"""PCA and EM on plain arrays. Internal."""
