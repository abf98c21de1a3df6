"""What every layer shares: errors, options, column descriptions, records, names and notes."""
