"""One step of the game: the shield, the trade, the cost and the reward.

It only indexes and calculates, and branches only on what is fixed when the env is made. So the same
lines run on the numbers of one episode, on arrays with an entry for each of many, and under JAX.
"""

from typing import Any

from battery_env.core.state import CLOCK, NODE, Day, Outcome, State
from battery_env.core.tables import Tables


def step(tables: Tables, day: Day, state: State, action: Any) -> tuple[State, Outcome]:
    """Carry out the action with this index, and return the next state and what the step earned.

    The reward is one of three:

    - "cash": the step's cash, less the penalty if it ends outside the band while that is due.
    - "settled": the cash and the change in what the stored energy is worth, so that a trade pays
      at once and not hours later. A penalty is charged at the step that makes the miss certain.
    - in a season: the same money, with no penalty. `shaped` charges for a miss and for the shield.
    """
    clock, node, worth, lost = state
    shielded = False
    if tables.overrules:
        action, shielded = carried_out(tables, day, state, action)

    move = tables.first_move[node] + action
    next_node = node + tables.hop[move]
    now = day.midnight + clock
    price = tables.price[now]
    profit = price * tables.sold[move]
    if tables.has_fees:
        profit = profit - tables.wear[move]

    next_lost, cost = lost | tables.lost[next_node], tables.outside_band[next_node]
    if tables.due_at_start:  # a window from 00:00 includes the moment before the first trade
        began_outside = tables.outside_band[node] & (clock == tables.start_step)
        next_lost, cost = next_lost | began_outside, cost | began_outside
    if tables.season:
        cost = next_lost ^ lost

    soc, money, next_worth = tables.soc[next_node], profit, worth
    if tables.settles:
        # Energy gained since the morning is valued as if sold, and energy lost as if bought back.
        gained = soc - day.first_soc
        side = day.first_rate + (gained > 0.0)
        rate = tables.share[side] * tables.closing_price[now]
        next_worth = gained * (rate - tables.fee[side] if tables.has_fees else rate)
        money = profit + next_worth - worth
    if tables.charges_distance:
        distance = tables.shortfall[next_node] + tables.shortfall[node] * (
            clock == tables.start_step
        )
        money = money - tables.penalty_per_mwh * distance

    if tables.season:
        penalty = day.penalty * cost + tables.shield_penalty * shielded
    else:
        penalty = day.penalty * (tables.due[next_node] - tables.charged[node])
    reward = money * day.factor - penalty

    state = clock + 1, next_node, next_worth, next_lost
    return state, (reward, cost, soc, price, profit, money, shielded)


def carried_out(tables: Tables, day: Day, state: State, asked: Any) -> tuple[Any, Any]:
    """Return the action that the battery takes, and whether the shield changed it.

    The shield (a safety filter) keeps the band within reach once the day may no longer miss. Before
    the day `opens`, the battery idles: the day before has traded those steps already.
    """
    taken = asked
    if tables.shield is not None:
        taken = tables.shield[state[NODE] * tables.actions + asked]
    is_open = state[CLOCK] >= day.opens
    return tables.idle + is_open * (taken - tables.idle), is_open & (taken != asked)
