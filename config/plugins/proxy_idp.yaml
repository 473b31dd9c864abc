# The IdP that SPs see. The name is part of its URLs.
module: satosa_plugins.frontends.ProxyIdP
name: idp
config:
  site: site.yaml

  # By default the base URL followed by /idp.
  # entity_id: https://ap.example.org/idp

  # The backend that logs users in. By default the first.
  # backend: sp

  # If false, a request must be signed only if its SP's metadata says AuthnRequestsSigned.
  require_signed_requests: false
