"""Groups: who belongs to each, and its live synchrony."""
