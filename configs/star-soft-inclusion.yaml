# The star as an interface, with beta 1000 times smaller inside.
problem:
  parameters: {a: 0.15}
  box: [[-1, 1], [-1, 1]]
  interface: r < 0.5 + a*cos(5*theta)
  beta: {inside: 1, outside: 1000}
  exact: {inside: exp(x)*cos(2*y), outside: sin(2*x)*cos(y)}
methods: [lsq2, lsq4, lsq6]
ladder: [32, 48, 64, 96, 128]
norms: [max, grad_max]
expect:
  - {method: lsq2, order: 1.6}
  - {method: lsq4, order: 3.6, error: 1e-8}
  - {method: lsq6, order: 5.6, error: 1e-10}
