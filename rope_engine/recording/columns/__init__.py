"""What each column is, and which ones the caller asks for."""
