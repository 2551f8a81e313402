"""From a panel to its factors: scaling, imputation, PCA and their number."""
