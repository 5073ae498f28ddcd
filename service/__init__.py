"""The ROPE service: REST, websockets, storage, client, command line and web page."""
