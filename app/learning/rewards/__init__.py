"""What an agent is charged for: its bill, unmet needs, and the energy that it leaves."""
