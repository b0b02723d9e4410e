# Pure Neumann data in 3D, so the solution has mean zero.
problem:
  box: [[-1.1, 1.1], [-1.1, 1.1], [-1.1, 1.1]]
  domain: r < 1
  exact: cos(x + y)*exp(z/2)
  boundary: {neumann: exact}
methods: lsq2
ladder: 12
