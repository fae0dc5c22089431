"""Planning, running and resuming a job."""
