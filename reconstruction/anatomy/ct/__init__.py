"""From a grey-level CT to labelled tissues."""
