"""Large Markov switching factor models."""
