"""How one hypothesis follows the signal along its loop, and learns that loop."""
