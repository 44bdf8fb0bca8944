"""What crosses the serial line: the protocol, a link that repairs losses, and transcripts."""
