# Flow in a duct.
problem:
  kind: pipe
  box: [[-1.1, 1.1], [-1.1, 1.1]]
  domain: r < 1
  viscosity: 2
  pressure_gradient: -3
methods: [mcq]
ladder: {start: 8, levels: 2, ratio: 1.5}
quantities: [nusselt_t]
