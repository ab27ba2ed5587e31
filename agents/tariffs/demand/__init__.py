"""Demand charges and capacity fees: their calendars, their meters and their bills."""
