"""What privacy costs: the `privacy` and `revenue` studies, and what they share."""
