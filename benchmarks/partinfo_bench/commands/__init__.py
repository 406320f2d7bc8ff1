"""One file a command of `partinfo-gym`."""
