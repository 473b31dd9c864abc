"""Micro-services for SATOSA's MICRO_SERVICES."""

from satosa_plugins.micro_services.hashed_id import HashedID

__all__ = ["HashedID"]
