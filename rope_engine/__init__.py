"""The numerics of ROPE: live phase of any repeating signal."""
