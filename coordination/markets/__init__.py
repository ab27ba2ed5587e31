"""Local markets by auction, and billed congestion prices."""
