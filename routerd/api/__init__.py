"""The control API over HTTP, as control.proto specifies it: its server and its client."""
