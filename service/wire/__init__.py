"""What travels between a client and the service. Light to import: no FastAPI, no numba."""
