"""Starting hypotheses, and choosing among them."""
