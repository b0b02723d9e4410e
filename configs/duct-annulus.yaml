# Friction and heat transfer in an annulus with radius ratio 1/2.
problem:
  kind: pipe
  box: [[-1.1, 1.1], [-1.1, 1.1]]
  domain: 0.5 < r < 1
methods: [lsq6]
ladder: [64, 96, 128, 192]
expect:
  - {quantity: poiseuille_number, value: 23.81254015911, rtol: 1e-8}
  - {quantity: nusselt, value: 8.116614457071, rtol: 1e-8}
