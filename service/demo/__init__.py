"""What `rope demo` shows: a simulated group, streamed into a service like real devices."""

# The page shows these, and knows by `made_by` that a service that has gone will not be back.
MADE_BY = {"made_by": "rope demo"}
SIMULATED = MADE_BY | {"data": "simulated"}
