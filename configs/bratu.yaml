# Bratu's problem, on its lower branch. It has no solution for lambda above 6.808124.
problem:
  parameters: {lambda: 6}
  box: [[0, 1], [0, 1]]
  source: -lambda*exp(u)
  boundary: {dirichlet: 0}
probes: [[0.5, 0.5]]
expect:  # From Chebyshev collocation.
  - {quantity: probe_1, value: 0.79710906, rtol: 1e-7}
