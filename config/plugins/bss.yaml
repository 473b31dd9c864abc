# The blind signature service, at /bss/. It serves each anonymous IdP that it has a blind key for.
module: satosa_plugins.frontends.BlindSignatureService
name: bss
config:
  site: site.yaml
  pseudonyms: pseudonyms.yaml
  # Encrypts the blind keys in the database.
  secret: keys/enrollment.key

  # The same as the SAML backend's: the blind keys are published in that entity.
  entity_id: ${sp_entity_id}

  # Each of these attributes must have one of its values. An affiliation may be given with a scope.
  eligible:
    eduPersonScopedAffiliation: [member, student, staff, faculty, employee]

  # Where people may log in; by default at any IdP but an anonymous one. Leave out those that let
  # one person make many accounts, such as guest IdPs.
  idps: []

  # After a deletion, so that no one can shed a name before a case against it is approved.
  waiting_days: 14
