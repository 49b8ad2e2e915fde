"""Arguments, messages and exit statuses. Each command is a thin layer over the packages below."""
