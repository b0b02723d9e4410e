# Motz's problem: the condition changes halfway along a straight wall.
problem:
  box: [[-1, 1], [0, 1]]
  boundary:
    - {name: cold, dirichlet: 0, where: bottom and x < 0}
    - {name: hot, dirichlet: 500, where: right}
    - {flux: 0}
probes: [[0.3, 0.4]]
expect:  # From graded finite elements of high order.
  - {quantity: probe_1, value: 257.871998918, rtol: 1e-7}
  - {quantity: flux_hot, value: 340.31708653, rtol: 1e-6}
