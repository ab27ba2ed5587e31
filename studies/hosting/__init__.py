"""Hosting capacity: how much PV, or how many cars or heat pumps, a feeder takes."""
