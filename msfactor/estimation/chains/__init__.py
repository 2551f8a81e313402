"""The kinds of hidden Markov chain, and the filters that all of them use."""
