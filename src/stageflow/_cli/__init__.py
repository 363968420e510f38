"""Arguments in, tables and messages out. Nothing heavy is imported until a command runs."""
