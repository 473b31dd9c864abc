# The account page, at /me/. The name is part of each source's redirect URI.
module: satosa_plugins.frontends.AccountPage
name: me
config:
  site: site.yaml
  pseudonyms: pseudonyms.yaml

  # The backend that logs people in.
  backend: ${home_backend}
