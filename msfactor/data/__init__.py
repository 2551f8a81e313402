"""The user's data, checked and scaled: the panel, its time index, labels and formula."""
