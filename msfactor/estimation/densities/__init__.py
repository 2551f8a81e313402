"""The kinds of density that the factors may have within a regime."""
