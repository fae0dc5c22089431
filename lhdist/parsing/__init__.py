"""ParseContext numbers, dates, TOML, CSV and xlsx. Nothing here knows of jobs."""
