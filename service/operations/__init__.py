"""What an operator looks after: keys, logs, the schema, backups, pruning and the embedded server."""
