"""Stage 4: scoring the hypotheses against "no rhythm" and each other, and choosing one."""
