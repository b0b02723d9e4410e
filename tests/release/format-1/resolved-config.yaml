format: 1
name: format-1
problem:
  kind: elliptic
  parameters: {a: 0.8}
  box:
  - [-1, 1]
  - [-1, 1]
  domain: r < a
  beta: 2 + x
  sigma: 0
  exact: exp(x)*cos(y) + y
  boundary:
  - {dirichlet: exact, where: x < 0}
  - {dirichlet: exact}
methods: [mcq]
ladder: [12, 16, 24]
norms: [max, l2]
solver: {name: direct, condition: true}
probes:
- [0, 0]
sweep:
  a: [0.8]
expect:
- {method: mcq, order: 1.5}
