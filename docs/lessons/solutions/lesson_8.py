def my_value_before(later, chances, cash, after):
    return (chances * (cash + later[after])).sum(axis=1)


def my_slopes(mass, chances, values):
    """Mass, times chance, times advantage."""
    return mass[:, None] * chances * (values - (chances * values).sum(axis=1, keepdims=True))
