"""The Gymnasium envs, and the parts that they share."""
