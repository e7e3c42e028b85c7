"""What senders, viewers and the service agree on. docs/reference/protocol.md is the specification."""
