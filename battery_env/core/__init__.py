"""The game as pure functions of tables and a state. Envs and evaluators are shells around it."""
