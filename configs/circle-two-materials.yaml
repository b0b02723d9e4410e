# A variable beta that jumps on a circle. LeVeque and Li (1994), example 2.
problem:
  parameters: {b: 10, C: 0.1}
  box: [[-1, 1], [-1, 1]]
  interface: r <= 1/2
  beta: {inside: r^2 + 1, outside: b}
  source: 8*r^2 + 4
  jump: {value: 0, flux: 2*C}
  exact:
    inside: r^2
    outside: (1 - 1/(8*b) - 1/b)/4 + (r^4/2 + r^2)/b + C*log(2*r)/b
methods: [iim]
ladder: {start: 20, levels: 5}
norms: [max]
