def sells(turn):
    return True
