"""The host's build of the firmware, on a sound card. docs/guides/sound-card.md explains it."""
