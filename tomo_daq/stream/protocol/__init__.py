"""What senders, viewers and the service agree on. docs/protocol.md is the specification."""
