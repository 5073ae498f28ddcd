"""When each sample was taken: clocks, counters, their repair, and one time axis."""
