"""The evidence for a hypothesis, against "no rhythm" and against another hypothesis."""
