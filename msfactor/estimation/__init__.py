"""Estimation on plain arrays: PCA, the parameters, and one EM loop with the parts it is given."""
