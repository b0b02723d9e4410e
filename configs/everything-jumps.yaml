# beta, sigma, the source and u all jump, in 1D. Othechar (2013), problem (4.5), Table 4.2.
problem:
  box: [0, pi/2]
  interface: x <= 1
  beta: {inside: 1 + x, outside: x^2}
  sigma: {inside: cos(x), outside: sin(x)}
  source:
    inside: 2*cos(2*x) - 4*(1 + x)*sin(2*x) - cos(x)*sin(2*x)
    outside: 1 - sin(x)*log(x)
  exact: {inside: sin(2*x), outside: log(x)}
methods: [iim]
ladder: {start: 20, levels: 5, ratio: 4}
norms: [max]
