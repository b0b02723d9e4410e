# A string under a point load. Othechar (2013), problems (2.1) and (2.14), Figures 2.1 and 2.4.
problem:
  parameters: {alpha: 1/3, tension: 1}
  box: [0, 1]
  interface: x <= alpha
  beta: tension
  source: 0
  jump: {value: 0, flux: 1}
  boundary: {dirichlet: 0}
  exact: {inside: -(1 - alpha)*x/tension, outside: -alpha*(1 - x)/tension}
methods: [iim, {name: ibm, kernel: hat}, ibm]
ladder: [20, 40, 80, 160]
