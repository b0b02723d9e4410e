# A five-pointed star with Dirichlet data, at orders 2, 4 and 6.
problem:
  parameters: {a: 0.15}
  box: [[-1, 1], [-1, 1]]
  domain: r < 0.5 + a*cos(5*theta)
  exact: exp(x)*sin(3*y) + cos(4*x*y)
methods: [lsq2, lsq4, lsq6]
ladder: [32, 48, 64, 96, 128]
norms: [max, grad_max]
expect:
  - {method: lsq2, order: 1.6}
  - {method: lsq4, order: 3.6, error: 1e-8}
  - {method: lsq6, order: 5.6, error: 1e-10}
