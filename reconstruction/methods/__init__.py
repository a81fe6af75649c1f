"""The methods that map the source density: the published ones, and a user's own."""
