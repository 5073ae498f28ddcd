"""Stage 3: each hypothesis follows the signal along its own loop, and learns that loop."""
