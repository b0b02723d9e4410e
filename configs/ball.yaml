# A ball with Dirichlet data. The bound is Basilisk's logged error at n = 128, over 100.
problem:
  box: [[-1/2, 1/2], [-1/2, 1/2], [-1/2, 1/2]]
  domain: r < 0.392
  exact: sin(x)*sin(2*y)*sin(3*z)
methods: [mcq, lsq4]
ladder: [24, 32, 48, 64]
expect: [{method: lsq4, order: 3.6, error: 5.34e-8}]
