"""Reading numbers, dates, TOML, CSV and xlsx. This package knows nothing of jobs."""
