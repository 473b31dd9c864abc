# This site as a provider of community tokens. Paths are relative to this file.

# Communities and grants name it, so never change it.
entity_id: ${community_entity_id}

# The first signs, and all are published. Make one with: openssl rand -base64 32
keys: [keys/community.key]

# By default every provider in trusted metadata. A list of entityIDs narrows that.
providers:

# In seconds: the longest that a page waits for another provider.
timeout: 3

# With 0, only the operator creates communities.
communities_per_person: 5
max_size: 10000
invitation_days: 14

# Services that admit only a community's members.
services:
#  https://blog.example.org/sp:
#    # From `satosa-ap community create` or `community join`.
#    community: urn:x-satosa-ap:community:NAME:DIGEST
#  https://wiki.example.org/sp:
#    # These people may bind it on their account page. Each is named by their hashedID there.
#    managers: [HASHED_ID]
