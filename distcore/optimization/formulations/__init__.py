"""The relaxation of AC switching that bounds reconfiguration and restoration."""
