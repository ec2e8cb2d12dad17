"""Version 1 of the wire. Run `make proto` to generate these modules."""
