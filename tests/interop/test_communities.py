"""Three providers as servers, with SimpleSAMLphp, the Shibboleth SP and Chromium."""

from contextlib import ExitStack

from tests.interop.shibboleth import ShibbolethSP
from tests.interop.simplesamlphp import USERS, SimpleSAMLphp
from tests.support.communities import command
from tests.support.processes import plain_satosa, serve
from tests.support.sites import AP

HOSTS = {"issuer": "127.0.0.7", "host": "127.0.0.1", "home": "127.0.0.8"}


def test_a_member_enters_across_providers_with_the_issuer_down_until_removed(tmp_path, chromium):
    issuer, host, home = sites = [
        AP.to_be_served(tmp_path / name, roles=("community",), host=address).with_own_keys(name)
        for name, address in HOSTS.items()
    ]
    idp, sp = SimpleSAMLphp(tmp_path / "idp"), ShibbolethSP(encrypt=True)

    def started(site):
        return serve(site.path, site.port, "--workers", 1, host=HOSTS[site.path.name])

    def browser_of(user, url):
        page = chromium.new_page()
        page.goto(url)
        if user:
            idp.fill_in(page, user)
        return page

    def choose(page, site):
        page.click(f"li:has-text('{site.base.partition('//')[2]}') a")

    def to_the_blog():
        member.context.clear_cookies(domain=sp.url.split("/")[2].partition(":")[0])
        member.goto(f"{sp.url}/secure")
        choose(member, home)

    def environment():
        member.click("text=Show my token")
        member.wait_for_selector("text=REMOTE_USER=")
        return dict(line.partition("=")[::2] for line in member.inner_text("body").splitlines())

    def invite(label, may_bind=False):
        owner.goto(f"{issuer.base}/me/communities/manage/chess")
        owner.fill("[name=label]", label)
        owner.set_checked("[name=may_bind]", may_bind)
        owner.click("text=Make an invitation")
        return owner.inner_text("#link")

    with ExitStack() as stack:
        stack.enter_context(idp.started())
        for site in sites:
            site.trust()
            (site.path / "metadata/peers/idp.xml").write_bytes(idp.metadata())
            idp.trust(site.metadata(f"--entity={site.base}/sp"))
        for site in sites:
            entity = site.metadata(f"--entity={site.base}/community")
            for other in set(sites) - {site}:
                (other.path / f"metadata/peers/{site.path.name}.xml").write_bytes(entity)
        stack.enter_context(sp.started(f"{host.base}/idp", host.metadata()))
        (host.path / "metadata/peers/sp.xml").write_bytes(sp.metadata())
        stack.enter_context(started(home))

        with started(issuer):
            owner = browser_of(USERS[0], f"{issuer.base}/me/")
            owner.fill("[name=name]", "chess")
            owner.click("button:text-is('Create')")
            value = command(host, "join", invite("The blog", may_bind=True))
            assert value in command(issuer, "list")
            member = browser_of(None, invite("A visitor"))
            choose(member, home)
            idp.fill_in(member, USERS[1])
            member.click("button:text-is('Join')")
            member.wait_for_selector("text=You are a member")
        host.configure("communities.yaml", services={sp.entity_id: {"community": value}})
        stack.enter_context(plain_satosa(host.path, host.port))

        to_the_blog()
        first = environment()
        assert first["isMemberOf"] == value
        to_the_blog()
        assert environment()["REMOTE_USER"] == first["REMOTE_USER"]
        member.context.clear_cookies()
        member.goto(f"{sp.url}/secure")
        choose(member, issuer)
        member.wait_for_selector("text=the provider cannot be reached")

        with started(issuer):
            owner.goto(f"{issuer.base}/me/communities/manage/chess")
            owner.click("li:has-text('A visitor') button")
            owner.wait_for_selector("text=its token is out until")
        to_the_blog()
        idp.fill_in(member, USERS[1])
        member.wait_for_selector("text=the token has been revoked")
        for page in (owner, member):
            page.close()
