# Friction and heat transfer in a semicircular duct.
problem:
  kind: pipe
  box: [[-1.1, 1.1], [-0.1, 1.1]]
  domain: r < 1 and y > 0
methods: [{name: lsq6, refine: true}]
ladder: [64, 96, 128, 192]
expect:
  - {quantity: poiseuille_number, value: 15.76683138928, rtol: 1e-5}
  - {quantity: nusselt, value: 4.08798594625, rtol: 1e-5}
