"""From the engine's answers to a sender's replies."""
