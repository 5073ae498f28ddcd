"""Counting: aligning the signal to a loop, and describing each cycle that went round it."""
