"""The command line. It installs as `battery_env_cli`, and imports libraries only once it runs."""
