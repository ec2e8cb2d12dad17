"""What applications use: sending, inboxes, sessions, transports and a remote router."""
