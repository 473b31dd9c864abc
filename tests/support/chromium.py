"""How the tests start Debian's Chromium."""

from tests.support.processes import program

# Chromium takes only the last such list, so this has to repeat what Playwright turns off.
_FEATURES_OFF = (
    # The address bar's own pages, which would double the cost of every step.
    *("WebUIOmniboxPopup", "WebUIOmniboxAimPopup"),
    # These reach beyond loopback.
    *("AimEnabled", "LensOverlay", "MediaRouter", "NetworkTimeServiceQuerying"),
    *("OptimizationHints", "PreconnectToSearch"),
    # These get in Playwright's way.
    *("AvoidCorsURLLoaderRestartOnRedirect", "AvoidUnnecessaryBeforeUnloadCheckSync"),
    *("DestroyProfileOnBrowserClose", "HttpsFirstBalancedModeAutoEnable", "HttpsUpgrades"),
    *("PaintHolding", "ThirdPartyStoragePartitioning"),
)


def launch_options(*further):
    arguments = ["--disable-quic", f"--disable-features={','.join(_FEATURES_OFF)}", *further]
    return {"executable_path": program("chromium", "chromium"), "args": arguments}
