# Laminar flow in a round pipe. Dakuzaku, Viezel and de Paulo (2023), Table 1.
problem:
  kind: pipe
  box: [[-1, 1], [-1, 1]]
  domain: r < 1
  viscosity: 0.1
  pressure_gradient: -0.1
  exact: pressure_gradient/(4*viscosity) * (r^2 - 1)
methods: [mcl]
ladder: [8, 16, 32, 64]
norms: [l2_rel, max]
