"""Finding periods at which the recent signal repeats, and the baseline's movement in it."""
