"""Real Chromium, through Playwright. It can reach nothing but this machine."""

import asyncio
import atexit
import os
import shutil
from contextlib import ExitStack, contextmanager

from playwright.sync_api import sync_playwright

from tests.process import require

_FEATURES_OFF = [
    # The address bar's pop-ups are web pages, which take a second to load for each window.
    "WebUIOmniboxPopup",
    "WebUIOmniboxAimPopup",
    "WebUIOmniboxFullPopup",
    "PreloadTopChromeWebUI",
    # Each test's context would start one more process than it uses, and one for each page load.
    "SpareRendererForSitePerProcess",
    "RenderDocument",
    # Playwright turns these off, but Chromium reads only the last such list.
    "AimEnabled",
    "AvoidCorsURLLoaderRestartOnRedirect",
    "AvoidUnnecessaryBeforeUnloadCheckSync",
    "DestroyProfileOnBrowserClose",
    "HttpsFirstBalancedModeAutoEnable",
    "HttpsUpgrades",
    "LensOverlay",
    "MediaRouter",
    "NetworkTimeServiceQuerying",
    "OptimizationHints",
    "PaintHolding",
    "PreconnectToSearch",
    "SuppressFullscreenFromUnfocusedView",
    "TcpPortRandomizationWin",
    "ThirdPartyStoragePartitioning",
]
_QUIET = [
    f"--disable-features={','.join(_FEATURES_OFF)}",
    "--enable-features=NetworkServiceInProcess2",
    "--in-process-gpu",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


_NAMES = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
"""The first is Chromium without its windows and menus, which takes less work."""


class _Shared:
    """One browser serves all of a process's tests. Each has contexts of its own in it."""

    def __init__(self):
        self._stack = ExitStack()
        self._browser = self._loop = None
        self._users = 0

    @contextmanager
    def borrowed(self):
        if not (self._users or (self._browser and self._browser.is_connected())):
            self.close()
            self._launch()
        browser, earlier = self._browser, list(self._browser.contexts)
        self._users += 1
        asyncio._set_running_loop(self._loop)
        try:
            yield browser
        finally:
            self._users -= 1
            try:
                for context in [c for c in browser.contexts if c not in earlier]:
                    context.close()
            finally:
                if not self._users:  # Playwright leaves its loop in place, which bars any other.
                    asyncio._set_running_loop(None)

    def _launch(self):
        names = filter(None, (os.environ.get("CSMS_TEST_CHROMIUM"), *_NAMES))
        path = next(filter(None, map(shutil.which, names)), None)
        require(path, "Chromium is not installed; set CSMS_TEST_CHROMIUM if it is not on PATH")
        with ExitStack() as stack:
            playwright = stack.enter_context(sync_playwright())
            self._browser = playwright.chromium.launch(executable_path=path, args=_QUIET)
            stack.callback(self._browser.close)
            self._loop, self._stack = asyncio.get_running_loop(), stack.pop_all()

    def close(self):
        self._browser = None
        self._stack.close()


_SHARED = _Shared()
atexit.register(_SHARED.close)
chromium = _SHARED.borrowed
