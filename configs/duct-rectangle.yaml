# Friction and heat transfer in a rectangular duct with sides 1:2.
problem:
  kind: pipe
  box: [[-1.1, 1.1], [-0.6, 0.6]]
  domain: abs(x) < 1 and abs(y) < 1/2
methods: [{name: lsq6, refine: true}]
ladder: [64, 96, 128, 192]
quantities: [flow_rate, poiseuille_number, nusselt, nusselt_t, nusselt_h2]
expect:
  - {quantity: poiseuille_number, value: 15.54805614661, rtol: 1e-5}
  - {quantity: nusselt, value: 4.123304869757, rtol: 1e-5}
  - {quantity: nusselt_t, value: 3.392291, atol: 5e-7}
  - {quantity: nusselt_h2, value: 3.01920, atol: 5e-6}
