# The star as an interface, with beta 1000 times larger inside.
problem:
  parameters: {a: 0.15}
  box: [[-1, 1], [-1, 1]]
  interface: r < 0.5 + a*cos(5*theta)
  beta: {inside: 1000, outside: 1}
  exact: {inside: exp(x)*cos(2*y), outside: sin(2*x)*cos(y)}
methods: [lsq2, lsq4, lsq6]
ladder: [32, 48, 64, 96, 128]
norms: [max, grad_max]
expect:
  - {method: lsq2, order: 1.6}
  - {method: lsq4, order: 3.6, error: 5e-6}
  - {method: lsq6, order: 5.6, error: 2e-8}
