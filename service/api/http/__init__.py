"""What the REST routes share: callers, bodies, filters, errors and the request log."""
