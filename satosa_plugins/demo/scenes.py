"""The scenes of `satosa-ap demo --walk`."""

from satosa_plugins.demo.federation import Federation
from satosa_plugins.demo.idp import OFFICERS
from satosa_plugins.demo.walker import Walker


def walk_proxy(federation: Federation, walker: Walker) -> None:
    library, forum = federation.sps

    walker.step(f"student1 logs in at the {library.name} directly.")
    direct = walker.log_in("student1", library, "direct")
    walker.show(federation.holdings())

    walker.step(f"student1 logs in at the {library.name} through the AP.")
    first = walker.log_in("student1", library, "proxy")
    walker.show(federation.holdings())
    walker.expect(first.affiliation == direct.affiliation, f"it still learns {first.affiliation}")

    walker.step(f"student1 does so again, and then at the {forum.name}.")
    again = walker.log_in("student1", library, "proxy")
    elsewhere = walker.log_in("student1", forum, "proxy")
    walker.show(federation.holdings())
    walker.expect(again.user_id == first.user_id, "one service gets the same hashedID each time")
    walker.expect(elsewhere.user_id != first.user_id, "two services get different hashedIDs")

    named = _leak(federation, walker)
    walker.expect("direct" in named, "the IdP names the user behind the direct login")
    walker.expect("proxy" not in named, "it names no one behind the logins through the AP")


def walk_authority(federation: Federation, walker: Walker) -> None:
    library = federation.sps[0]

    walker.step(
        f"student1 logs in at the IdP, which gives the {library.name} a transient ID and a sealed"
        " ID. The service trades the sealed ID for a hashedID at the AP, and forgets the rest."
    )
    queried = walker.log_in("student1", library, "authority")
    walker.show(federation.holdings())

    walker.step("student1 logs in again, now through the AP as a proxy.")
    proxied = walker.log_in("student1", library, "proxy")
    walker.show(federation.holdings())
    walker.expect(proxied.user_id == queried.user_id, "both ways give the same hashedID")
    walker.expect(len(federation.ap_rows()) == 1, "and share one reversal record")

    walker.expect(not _leak(federation, walker), "the IdP names no one")


def walk_incident(federation: Federation, walker: Walker) -> None:
    forum, cases = federation.sps[1], federation.cases

    walker.step(f"student2 logs in at the {forum.name} through the AP, and posts spam.")
    visit = walker.log_in("student2", forum, "proxy")
    walker.show(federation.holdings())

    walker.step(f"The {forum.name} reports the hashedID, signed with its metadata key.")
    case = cases.report(forum, visit.user_id)
    walker.say(f"   It gets the reference {case.reference}.")

    for officer in OFFICERS:
        walker.step(f"The IdP asks who it was. Then {officer} approves the case in the console.")
        cases.redeem(case)
        walker.expect(case.user is None, f"the IdP was refused: {case.refusal}")
        walker.browser(officer).open(f"{cases.console_url}/cases/{case.reference}").press("Approve")

    walker.step("The IdP asks again, with the reference alone, and warns the user.")
    cases.redeem(case)
    walker.expect(case.user == "student2", f"the IdP learns that it was {case.user}")
    seen = cases.as_the_sp_sees(case)
    walker.expect(seen["outcomes"] == ["warned"], f"the service sees {seen['state']}, warned")
    issued = [each.value for each in federation.idp.log]
    walker.expect(not any(value in str(seen) for value in issued), "and no upstream ID")


def _leak(federation: Federation, walker: Walker) -> set[str]:
    """The ways of logging in for which the IdP finds a user."""
    walker.step("The services' logs leak, and the IdP looks each ID up in its own log.")
    lines = federation.backflow()
    for line in lines:
        walker.say(f"   {line.visit.way:<11}{line.user or '(unknown)'} {line.sp.activity}")
    return {line.visit.way for line in lines if line.user}
