"""From a sender's bytes to the engine's arrays."""
