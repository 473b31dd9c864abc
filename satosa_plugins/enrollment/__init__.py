"""One anonymous account per person, by blind signatures between a BSS and an anonymous IdP.

Invariant: accounts plus redeemable tokens never exceed the persons whom the BSS has as issued,
under any order of requests, retries and crashes. `ledger` and `registry` hold the two halves.
"""
