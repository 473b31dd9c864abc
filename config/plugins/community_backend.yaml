# Lets a visitor of a bound service choose their provider. Keep it the proxy's backend: the first.
module: satosa_plugins.backends.CommunityBackend
name: members
config:
  site: site.yaml
  pseudonyms: pseudonyms.yaml

  # The backend for this site's own users, and for every service that is not bound.
  backend: ${home_backend}
