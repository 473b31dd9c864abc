"""SAML 2.0 on lxml and xmlsec. Every inbound message passes through `verification`."""
