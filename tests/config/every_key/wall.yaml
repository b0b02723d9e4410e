# A steady wall of three materials.
format: 1
name: parede de tijolo
problem:
  kind: elliptic
  parameters: {k: 0.8}
  box: [0, 0.3]
  domain: x < 0.29
  beta: 0.04
  sigma: 0.1
  source: -2
  velocity: [0.01]
  materials:
    - {name: Tijolo maciço, where: x < 0.1, beta: k, sigma: 0.2, source: -1, velocity: [0.02]}
    - {name: "2.50", where: x > 0.22, beta: 0.5}
  contacts:
    - {between: [Tijolo maciço, outside], resistance: 0.05}
  boundary:
    - {name: "no", convection: {h: 25, ambient: -5}, where: left}
    - {name: "1.50", flux: 3}
methods: [{name: lsq4, refine: true}, fv]
ladder: [40, 48]
solver: {name: direct, condition: true}
probes: [[0.15]]
integrals:
  Energy: beta*u_x^2/2
  "007": {of: u, where: x > 0.2}
lines: {através: [[0], [0.25]]}
quantities: [flux_no, Energy, "007"]
sweep: {k: [0.8, 1.6], materials.2.50.beta: [0.5]}
expect: [{method: fv, quantity: flux_1.50, value: 3, rtol: 1.0e-3, atol: 1.0e-9}]
