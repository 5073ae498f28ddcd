"""Phase zero, the count and the uncertainty of the chosen hypothesis."""
