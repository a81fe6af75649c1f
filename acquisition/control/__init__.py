"""Command the devices under deadlines, and confirm each action by reading it back."""
