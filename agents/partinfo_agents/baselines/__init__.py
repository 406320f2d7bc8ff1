"""References that do not learn, and generic learners from other libraries."""
