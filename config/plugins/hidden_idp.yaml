# The hidden login's IdP. People accept it in their extension at /hidden/, by its exact URL.
module: satosa_plugins.frontends.HiddenIdP
name: hidden
config:
  site: site.yaml
  pseudonyms: pseudonyms.yaml

  # Services derive their IDs from this, so keep it even if the base URL changes.
  entity_id: ${hidden_entity_id}

  # The backend that logs people in.
  backend: ${home_backend}

  # The first signs, and all are published. Make one with: openssl rand -base64 32
  keys: [keys/hidden-login.key]

  # What any service at all may ask for, with the user's consent.
  #   member:    affiliation and home organisation, under a new pseudonym each time
  #   returning: the same under a lasting pseudonym, which all services share
  #   named:     also displayName and mail, which undoes the protection
  scopes: [member, returning]
