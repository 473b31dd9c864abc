"""SATOSA does not start without a backend. This is the one for a site where no one logs in."""

from satosa.context import Context
from satosa.internal import InternalData
from satosa.response import Response

from satosa_plugins.bridge.bases import Backend
from satosa_plugins.bridge.http import LoginFailed, Routes
from satosa_plugins.bridge.plugin import PluginSettings
from satosa_plugins.errors import Denied


class NoLogin(Backend[PluginSettings]):
    settings_model = PluginSettings

    def register_endpoints(self) -> Routes:
        return []

    def start_auth(self, context: Context, internal_request: InternalData) -> Response:
        raise LoginFailed(context, Denied("this site logs no one in", "NoAvailableIDP"))
