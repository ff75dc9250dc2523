"""The balanced AC power flow that checks every answer."""
