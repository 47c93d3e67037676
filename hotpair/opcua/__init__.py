"""The OPC UA server: a process of its own, and to its side just a client of the HTTP API."""
