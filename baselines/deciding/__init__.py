"""What a policy does in the coming step, asked of it as an operator would."""
