"""The websockets: `single` and `shared` feed sessions; `watch` and `events` only read."""
