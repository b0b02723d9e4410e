# Friction and heat transfer in an elliptic duct with axes 1:2.
problem:
  kind: pipe
  box: [[-1.1, 1.1], [-0.6, 0.6]]
  domain: x^2 + 4*y^2 < 1
methods: [lsq6]
ladder: [64, 96, 128, 192]
expect:
  - {quantity: poiseuille_number, value: 16.82330362013, rtol: 1e-8}
  - {quantity: nusselt, value: 4.557855386069, rtol: 1e-8}
