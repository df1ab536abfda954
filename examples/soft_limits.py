"""A cart that starts above its speed limit: the limit is soft, so the controller always has an answer."""

import numpy as np

import cqp

HORIZON, TICK, MAX_FORCE, MAX_SPEED = 30, 0.1, 1.0, 0.5

# The variables are the forces. These give their effect on every future speed and position.
sums = np.tril(np.ones((HORIZON, HORIZON)))
to_speed, to_position = TICK * sums, TICK**2 * sums @ sums
times = TICK * np.arange(1, HORIZON + 1)

speeding = cqp.Penalty.soft(to_speed, -MAX_SPEED, MAX_SPEED, linear=100)
H = to_position.T @ to_position + 0.1 * np.eye(HORIZON)
solver = cqp.Solver(cqp.Problem(H, None, x_l=-MAX_FORCE, x_u=MAX_FORCE, penalties=[speeding]))

position, speed, ticks_over, iterations = 3.0, -1.0, 0, 0
for _ in range(100):
    limits = speeding.replace(lower=-MAX_SPEED - speed, upper=MAX_SPEED - speed)
    solver.update(g=to_position.T @ (position + times * speed), penalties=[limits])
    result = solver.solve().raise_for_status()
    iterations += result.inform.iter
    speed += TICK * result.x[0]
    position += TICK * speed
    ticks_over += abs(speed) > MAX_SPEED + 1e-9

print(f"the cart moved from 3 to {position:.4f} in {iterations} iterations, too fast for {ticks_over} ticks")
