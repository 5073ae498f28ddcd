"""The recent signal on an even grid, less what is known not to be the rhythm."""
