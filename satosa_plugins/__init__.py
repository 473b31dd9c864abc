"""A privacy-preserving attribute provider for SAML federations, as SATOSA plugins.

Only the plugin classes listed in docs/configuration.md are public.
"""
