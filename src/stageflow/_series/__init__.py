"""One station's record: corrections, control periods, screening and daily values."""
