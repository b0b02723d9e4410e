# A heated core in two coats, with a poor contact between them.
problem:
  box: [[-1.1, 1.1], [-1.1, 1.1]]
  domain: r < 1
  materials:
    - {name: core, where: r < 0.4, beta: 20, source: -8}
    - {name: coat, where: r < 0.7, beta: 0.5}
    - {name: shell, beta: 3}
  contacts:
    - {between: [coat, shell], resistance: 0.25}
  boundary: {dirichlet: 0}
probes: [[0, 0]]
expect:  # The closed form.
  - {quantity: probe_1, value: 1.036970291836, rtol: 1e-7}
