# Laplace's equation on an L-shape, with a probe close to its inner corner.
problem:
  box: [[0, 2], [0, 2]]
  domain: x < 1 or y < 1
  boundary: {dirichlet: x^2}
probes: [[0.99, 0.99]]
expect:  # Gopal and Trefethen (2019).
  - {quantity: probe_1, value: 1.026791926107, rtol: 1e-9}
