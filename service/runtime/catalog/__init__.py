"""What is only stored: creating, finding and listing records, and the baselines."""
