"""Reads profiles as meters and SCADA systems export them."""

from distcore.io.profiles.sheets import take_profile_sheets, with_profile_sheets

__all__ = ["take_profile_sheets", "with_profile_sheets"]
