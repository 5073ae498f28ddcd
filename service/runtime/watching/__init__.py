"""Watching: the owner of a session publishes it, and any replica subscribes."""
