"""Where EM starts, which start wins, and at what power the densities are tempered."""
