# The NAFEMS benchmark T4: a plate that is held hot along one edge and cooled by convection.
problem:
  box: [[0, 0.6], [0, 1]]
  beta: 52
  boundary:
    - {name: base, dirichlet: 100, where: bottom}
    - {flux: 0, where: left}
    - {name: air, convection: {h: 750, ambient: 0}}
probes: [[0.6, 0.2]]
expect:  # From graded finite elements of high order.
  - {quantity: probe_1, value: 18.2537565371, rtol: 1e-7}
  - {quantity: flux_base, value: 10287.9491641, rtol: 1e-6}
