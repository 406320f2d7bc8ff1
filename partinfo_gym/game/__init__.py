"""The rules, written once. docs/architecture.md follows one round through them."""
