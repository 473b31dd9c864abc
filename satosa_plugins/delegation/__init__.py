"""Attributes that a source vouches for, fetched by OAuth and released with consent.

Invariants:
- A value leaves only if its source may vouch for it, it is within that source's maximum age,
  the release policy lists it for the service, and the person has approved it there.
- Nothing that is sent to a source depends on the service or on a hashedID.
- No row holds a service's hashedID, and no two rows of one person share a readable value.
"""
