"""Third stage: samples are placed in cells of site, season and step."""
