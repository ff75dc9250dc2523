"""Keeps Streamlit from contacting other hosts to learn this machine's addresses. It has no setting for that."""

from streamlit import net_util


def prevent_address_lookups() -> None:
    """It would look them up to print them, and to accept a WebSocket from a page at either address."""
    net_util.get_external_ip = net_util.get_internal_ip = lambda: None  # type: ignore[assignment]
