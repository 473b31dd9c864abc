# Incident response: the officers' console at /incidents/, and the API at /incidents/api.
module: satosa_plugins.frontends.Incidents
name: incidents
config:
  site: site.yaml
  pseudonyms: ${pseudonyms}
  policy: incidents.yaml

  # The Issuer of answers to a NameIDMappingRequest.
  entity_id: ${idp_entity_id}

  # The backend that logs officers in.
  backend: sp
