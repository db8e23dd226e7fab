"""What every layer may use: safe writing, blank figures, number formats, seeding."""
