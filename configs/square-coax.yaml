# A square coaxial line. The flow from its core is the capacitance over the permittivity.
problem:
  box: [[-1, 1], [-1, 1]]
  domain: max(abs(x), abs(y)) > 0.5
  boundary:
    - {name: shield, dirichlet: 0, where: left or right or bottom or top}
    - {name: core, dirichlet: 1}
expect:  # From graded finite elements of high order.
  - {quantity: flux_core, value: 10.2340925694, rtol: 1e-6}
