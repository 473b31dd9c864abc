# SATOSA does not start without a backend, though no one logs in at this site.
module: satosa_plugins.backends.NoLogin
name: no-login
config:
  site: site.yaml
