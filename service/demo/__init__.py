"""What `rope demo` shows: a simulated group, streamed into a service like real devices."""
