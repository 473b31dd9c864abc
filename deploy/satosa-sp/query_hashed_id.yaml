# For a service behind its own SATOSA. Install satosa-ap there, and put this file first in
# MICRO_SERVICES. Add to its internal_attributes.yaml:
#     sealed-id: {saml: ["urn:x-satosa-ap:sealed-id"]}
# SATOSA's SAML backend drops attributes that pysaml2 does not know, so add to its sp_config:
#     allow_unknown_attributes: true
# In LOGGING, keep satosa at WARNING and saml2 at CRITICAL: below that they log the IdP's IDs.
module: satosa_plugins.micro_services.QueryHashedID
name: query_hashed_id
config:
  # The backend's entityID and keys, as the AP has them in its metadata. The first key signs.
  entity_id: {{ sps[0] | tojson }}
  keys:
    - key: backend.key
      certificate: backend.crt

  authority: {{ authority | tojson }}
  # Holds the output of `satosa-ap metadata`.
  authority_metadata: ap-metadata.xml
  # If no public CA issued the AP's TLS certificate.
  # tls_ca: ap-tls.crt

  # In seconds. Without an answer the login fails.
  timeout: 5

  # What is kept of the IdP's attributes.
  release: [eduPersonScopedAffiliation, schacHomeOrganization, eduPersonAssurance]
