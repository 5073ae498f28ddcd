"""The routes and sockets: thin handlers over `service.runtime`."""
