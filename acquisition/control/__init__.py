"""Command the devices under deadlines, and confirm that each did as it was asked."""
