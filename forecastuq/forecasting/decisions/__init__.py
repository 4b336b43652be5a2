"""From a forecast to a decision: alerts, what they have been worth, and what-if scenarios."""
