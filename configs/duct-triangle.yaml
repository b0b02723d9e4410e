# Friction and heat transfer in an equilateral triangle.
problem:
  kind: pipe
  box: [[-1.1, 1.1], [-0.1, 1.9]]
  domain: polygon([[-1, 0], [1, 0], [0, sqrt(3)]])
methods: [{name: lsq6, refine: true}]
ladder: [64, 96, 128, 192]
expect:
  - {quantity: poiseuille_number, value: 40/3, rtol: 1e-5}
  - {quantity: nusselt, value: 28/9, rtol: 1e-5}
