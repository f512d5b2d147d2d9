"""What happened to the monitors: the feed that programs follow, and its delivery to the operator's webhook."""
