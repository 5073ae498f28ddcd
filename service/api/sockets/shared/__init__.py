"""`/v1/streams`: one socket that feeds many sessions."""

from service.api.sockets.shared.handler import router

__all__ = ["router"]
