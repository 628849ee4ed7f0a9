"""Many independent runs: on every core, device and host, and resumable."""
