# A service's gateway to the hidden login. It must be run by the service itself.
module: satosa_plugins.backends.HiddenRP
name: hidden
config:
  site: site.yaml

  # member, returning or named. With member, the SP has to ask for a transient NameID.
  scope: returning

  # The backend for people without the extension. Remove this to offer none.
  ordinary_backend: sp
