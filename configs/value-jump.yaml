# A jump in u, in 1D. Othechar (2013), section 4.1, example 2, Figure 4.2.
problem:
  box: [0, 1]
  interface: x <= pi/5
  source: 0
  jump: {value: 1, flux: 0}
  boundary: {dirichlet: 2*x}
  exact: {inside: x, outside: x + 1}
methods: [iim]
ladder: [30, 60, 120]
