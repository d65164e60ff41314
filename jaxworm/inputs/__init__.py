"""From keywords or a job file to a valid job."""
