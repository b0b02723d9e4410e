# Johansen and Colella's (1998) Neumann problem. The bound is Basilisk's logged error over 1000.
problem:
  box: [[-1/2, 1/2], [-1/2, 1/2]]
  domain: r > 0.25 + 0.05*cos(6*theta)
  exact: r^4 * cos(3*theta)
  boundary:
    - {neumann: exact, where: r < 0.4}
    - {dirichlet: exact}
methods: [lsq6]
ladder: [64, 96, 128]
expect: [{error: 5.28e-9}]
