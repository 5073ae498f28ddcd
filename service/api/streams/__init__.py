"""`/v1/streams`: one socket that feeds many sessions."""

from service.api.streams.handler import router

__all__ = ["router"]
