"""What applications use beyond single packets: sessions, transports and a remote router."""
