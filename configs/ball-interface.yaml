# A spherical interface, with a variable beta on each side.
problem:
  box: [[-1, 1], [-1, 1], [-1, 1]]
  interface: r < 1/2
  beta: {inside: y^2*log(x + 2) + 4, outside: exp(-z)}
  exact: {inside: exp(z), outside: cos(x)*sin(y)}
methods: [lsq4]
ladder: [16, 24, 32, 48]
expect: [{order: 3.6}]
