# u and its flux both jump on a circle. LeVeque and Li (1994), example 3.
problem:
  box: [[-1, 1], [-1, 1]]
  interface: r <= 1/2
  exact: {inside: exp(x)*cos(y), outside: 0}
methods: [iim]
ladder: {start: 20, levels: 5}
norms: [max]
