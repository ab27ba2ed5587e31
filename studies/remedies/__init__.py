"""The cheapest remedy for a feeder that growth overloads: `districtsim remedies`."""
