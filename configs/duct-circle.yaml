# Friction and heat transfer in a round duct.
problem:
  kind: pipe
  box: [[-1.1, 1.1], [-1.1, 1.1]]
  domain: r < 1
methods: [lsq6]
ladder: [64, 96, 128, 192]
quantities: [flow_rate, poiseuille_number, nusselt, nusselt_t, nusselt_h2]
expect:
  - {quantity: poiseuille_number, value: 16, rtol: 1e-8}
  - {quantity: nusselt, value: 48/11, rtol: 1e-8}
  - {quantity: nusselt_t, value: 3.65679345776, rtol: 1e-8}
  - {quantity: nusselt_h2, value: 48/11, rtol: 1e-8}
