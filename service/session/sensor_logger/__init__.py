"""The Sensor Logger app's pushes: reading them, and applying them in order."""
