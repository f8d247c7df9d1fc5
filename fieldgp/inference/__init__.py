"""What both forms share: options, posteriors, sensors, candidates for new points, and reports."""
