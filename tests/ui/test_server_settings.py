"""How `distcore app` sets up Streamlit."""

import argparse
import importlib
import sys
import tomllib
from unittest import mock

from streamlit import config, net_util
from streamlit.web import bootstrap
from streamlit.web.server.server_util import is_url_from_allowed_origins

from distcore.cli import app
from distcore.paths import APP_FOLDER


def test_no_other_host_is_asked_for_this_machines_address(monkeypatch):
    def attempts():
        """On a WebSocket from a foreign page, and on starting to listen on all interfaces. Nothing is really sent."""
        with (
            mock.patch("requests.get", side_effect=OSError) as get,
            mock.patch("socket.socket") as socket,
            mock.patch.object(config, "is_manually_set", return_value=False),
            mock.patch("streamlit.web.server.server_util.get_url", return_value=""),
        ):
            assert not is_url_from_allowed_origins("https://foreign.example")
            with mock.patch.object(config, "get_option", {"server.headless": True, "server.address": ""}.get):
                bootstrap._print_url(False)
        return get.call_count + socket.call_count

    importlib.reload(net_util)
    assert attempts()
    importlib.reload(net_util)
    monkeypatch.setattr("streamlit.web.cli.main", lambda: None)
    monkeypatch.setattr(sys, "argv", [])
    app.run(argparse.Namespace(port=None, no_browser=True))
    assert not attempts()


def test_streamlits_own_variable_overrides_each_setting(monkeypatch):
    settings = tomllib.loads((APP_FOLDER / ".streamlit" / "config.toml").read_text())
    for flag in list(app._as_flags(settings)):
        monkeypatch.setenv(config.get_config_options()[flag[2:].partition("=")[0]].env_var, "set")
    assert list(app._as_flags(settings)) == []
