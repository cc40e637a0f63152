"""From the anchors' labels to every pixel's: triage, stage one, stage two, and unknown pixels."""
