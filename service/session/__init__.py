"""One stream's logic, as plain synchronous code with no I/O: decode → session → encode."""
