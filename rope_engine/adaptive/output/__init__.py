"""Stage 5: phase zero, the count and the uncertainty of the chosen hypothesis."""
