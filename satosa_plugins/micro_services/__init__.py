"""Micro-services for SATOSA's MICRO_SERVICES."""

from satosa_plugins.micro_services.hashed_id import HashedID
from satosa_plugins.micro_services.query_hashed_id import QueryHashedID
from satosa_plugins.micro_services.seal_id import SealID

__all__ = ["HashedID", "QueryHashedID", "SealID"]
