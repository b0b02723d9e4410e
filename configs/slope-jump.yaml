# A jump in the slope, on a node. Othechar (2013), section 4.1, example 3, Figure 4.3.
problem:
  box: [0, 1]
  interface: x <= 1/2
  source: 0
  jump: {value: 0, flux: 1}
  boundary: {dirichlet: 3*x/2}
  exact: {inside: x, outside: 2*x - 1/2}
methods: [iim]
ladder: [20, 40, 80]
