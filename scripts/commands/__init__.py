"""The subcommands, in groups. Each is a thin function that imports the library as it runs."""
