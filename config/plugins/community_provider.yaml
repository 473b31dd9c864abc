# What other providers call, and where members prove their tokens. The name is part of its URLs.
module: satosa_plugins.frontends.CommunityProvider
name: community
config:
  site: site.yaml
  pseudonyms: pseudonyms.yaml

  # The backend that logs members in.
  backend: ${home_backend}
