# The IdP that SPs see. The name is part of its URLs.
module: satosa_plugins.frontends.ProxyIdP
name: idp
config:
  site: site.yaml

  # SPs store this as part of a persistent NameID, so keep it even if the base URL changes.
  entity_id: ${idp_entity_id}

  # The backend that logs users in. By default the first.
  # backend: sp

  # If false, a request must be signed only if its SP's metadata says AuthnRequestsSigned.
  require_signed_requests: false
