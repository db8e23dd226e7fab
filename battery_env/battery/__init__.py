"""The physics and the money: a battery's datasheet, its SoC levels, and what each move does."""
