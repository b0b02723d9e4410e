# Friction and heat transfer in a square duct.
problem:
  kind: pipe
  box: [[-1.1, 1.1], [-1.1, 1.1]]
  domain: abs(x) < 1 and abs(y) < 1
methods: [{name: lsq6, refine: true}]
ladder: [64, 96, 128, 192]
quantities: [flow_rate, poiseuille_number, nusselt, nusselt_t, nusselt_h2]
expect:
  - {quantity: poiseuille_number, value: 14.22707688478, rtol: 1e-5}
  - {quantity: nusselt, value: 3.607950744627, rtol: 1e-5}
  - {quantity: nusselt_t, value: 2.977523, atol: 5e-7}
  - {quantity: nusselt_h2, value: 3.08738, atol: 5e-6}
