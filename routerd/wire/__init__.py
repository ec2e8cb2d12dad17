"""The wire format. The .proto files that it is generated from are its specification."""
