# Anonymous accounts: enrollment at /account/enroll, and the account page at /account/.
module: satosa_plugins.backends.AnonymousIdP
name: account
config:
  site: site.yaml
  # Encrypts the blind keys in the database.
  secret: keys/enrollment.key

  # The same as the frontend's: the blind keys are published in that entity.
  # Every hashedID derives from it, so never change it.
  entity_id: ${idp_entity_id}
