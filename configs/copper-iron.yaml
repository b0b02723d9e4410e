# Copper against iron. The copper's face is suddenly heated.
problem:
  kind: heat
  box: [0, 0.8]
  materials:
    - {name: copper, where: x < 0.4, beta: 401, capacity: 3.4392e6}
    - {name: iron, beta: 80.2, capacity: 3.5179e6}
  initial: 0
  end_time: 150
  snapshots: [10, 50]
  boundary:
    - {name: hot, dirichlet: 600, where: left}
    - {name: cold, dirichlet: 0}
probes: [0.09, 0.4]
expect:  # From the Laplace transform.
  - {quantity: probe_1, value: 378.2513721574, atol: 1e-4}
  - {quantity: probe_2, value: 26.8188679512, atol: 1e-4}
