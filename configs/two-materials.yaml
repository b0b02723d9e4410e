# A jump in beta, in 1D. Othechar (2013), problem (4.4), Table 4.1.
problem:
  parameters: {alpha: 1/2, left: 1, right: 2}
  box: [0, 1]
  interface: x <= alpha
  beta: {inside: left, outside: right}
  source: 12*x^2
  jump: {value: 0, flux: 0}
  exact: {inside: x^4/left, outside: x^4/right + (1/left - 1/right)*alpha^4}
methods: [iim]
ladder: {start: 20, levels: 6}
norms: [max]
