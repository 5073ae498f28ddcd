"""Sessions in memory: which replica owns each, feeding it, saving it, and REST calls on it."""
