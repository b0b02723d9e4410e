# A line source on a circle. LeVeque and Li (1994), example 1.
problem:
  box: [[-1, 1], [-1, 1]]
  interface: r <= 1/2
  source: 0
  jump: {value: 0, flux: 2}
  exact: {inside: 1, outside: 1 + log(2*r)}
methods: [iim, ibm]
ladder: {start: 20, levels: 5}
norms: [max]
