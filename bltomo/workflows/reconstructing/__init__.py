"""The commands that find sources from surface light, or predict the light of known sources."""
