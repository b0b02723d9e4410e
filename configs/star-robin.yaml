# The star with a Robin wall.
problem:
  parameters: {a: 0.15}
  box: [[-1, 1], [-1, 1]]
  domain: r < 0.5 + a*cos(5*theta)
  exact: exp(x)*sin(3*y) + cos(4*x*y)
  boundary: {robin: {a: 1, b: 1, value: exact}}
methods: [lsq2, lsq4, lsq6]
ladder: [32, 48, 64, 96, 128]
norms: [max, grad_max]
expect:
  - {method: lsq2, order: 1.6}
  - {method: lsq4, order: 3.6, error: 5e-7}
  - {method: lsq6, order: 5.6, error: 1e-8}
