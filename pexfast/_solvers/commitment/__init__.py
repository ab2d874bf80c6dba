"""Days and periods whose units may be off."""
