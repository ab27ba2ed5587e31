"""Rates from the OpenEI Utility Rate Database (URDB)."""
