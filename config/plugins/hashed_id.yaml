# Converts the upstream ID to a hashedID, and applies the release policy.
module: satosa_plugins.micro_services.HashedID
name: hashed_id
config:
  site: site.yaml
  pseudonyms: pseudonyms.yaml
