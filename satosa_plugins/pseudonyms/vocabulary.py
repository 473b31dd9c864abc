"""Values that may pass from an IdP to an SP. Free text would let an IdP mark a user."""

from satosa_plugins.saml.names import CONTEXT_CLASS, MFA

AFFILIATIONS = frozenset(
    ("faculty", "student", "staff", "alum", "member", "affiliate", "employee", "library-walk-in")
)

_REFEDS_ASSURANCE = """
    version/2 ID/unique ID/eppn-unique-no-reassign ID/eppn-unique-reassign-1y IAP/low IAP/medium
    IAP/high IAP/local-enterprise ATP/ePA-1m ATP/ePA-1d profile/cappuccino profile/espresso
"""
_OASIS_CLASSES = """
    unspecified InternetProtocol InternetProtocolPassword Kerberos MobileOneFactorUnregistered
    MobileTwoFactorUnregistered MobileOneFactorContract MobileTwoFactorContract Password
    PasswordProtectedTransport PreviousSession X509 PGP SPKI XMLDSig Smartcard SmartcardPKI
    SoftwarePKI Telephony NomadTelephony PersonalTelephony AuthenticatedTelephony
    SecureRemotePassword TLSClient TimeSyncToken
"""

# For eduPersonAssurance and for the class of authentication context.
ASSURANCE_URIS = frozenset(
    (
        "https://refeds.org/assurance",
        MFA,
        "https://refeds.org/profile/sfa",
        *(f"https://refeds.org/assurance/{name}" for name in _REFEDS_ASSURANCE.split()),
        *(CONTEXT_CLASS + name for name in _OASIS_CLASSES.split()),
    )
)
