"""Stage 2: finding periods at which the recent signal repeats."""
