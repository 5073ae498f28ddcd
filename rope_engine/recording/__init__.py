"""Read a recording, as a device or a lab program saved it, into times and signals."""

from rope_engine.recording.reader import Recording, read_members, read_recording

__all__ = ["Recording", "read_members", "read_recording"]
