# Johansen and Colella's (1998) Dirichlet problem. The bound is Basilisk's logged error over 500.
# u has only three derivatives at the origin, so no method exceeds order 4.
problem:
  box: [[-1/2, 1/2], [-1/2, 1/2]]
  domain: r < 0.30 + 0.15*cos(6*theta)
  exact: r^4 * cos(3*theta)
methods: [lsq6]
ladder: [64, 96, 128]
expect: [{error: 3.36e-9}]
