"""Communities whose members are spread over several providers, with no central login or list.

Invariant: each of a community's tokens is in exactly one place: the issuer's stock, an open
invitation, or a member's row. A provider holds a usable grant only while that row exists, under
any order of retries, lost messages and crashes. `issuer` and `wallet` hold the two halves.
"""
