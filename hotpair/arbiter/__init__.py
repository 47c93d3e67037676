"""The UCR-2: its frames, its election, a controller's link to it, and the software arbiter."""
