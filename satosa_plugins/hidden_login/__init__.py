"""A login in which the IdP does not learn the service. docs/hidden-login.md has the messages."""

from satosa_plugins.hidden_login.relying_party import HiddenUser, RelyingParty, Started

__all__ = ["HiddenUser", "RelyingParty", "Started"]
