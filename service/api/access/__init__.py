"""Credentials, and what each may do."""
