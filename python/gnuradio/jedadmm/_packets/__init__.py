"""The blocks of independent senders, and of their receiver."""
