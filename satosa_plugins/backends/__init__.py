"""Backends for SATOSA's BACKEND_MODULES."""

from satosa_plugins.backends.anonymous_idp import AnonymousIdP
from satosa_plugins.backends.community import CommunityBackend
from satosa_plugins.backends.hidden_rp import HiddenRP
from satosa_plugins.backends.no_login import NoLogin
from satosa_plugins.backends.saml import SAMLBackend

__all__ = ["AnonymousIdP", "CommunityBackend", "HiddenRP", "NoLogin", "SAMLBackend"]
