# A re-entrant corner: the solution is singular there, so every method has order 2/3.
problem:
  box: [[-1, 1], [-1, 1]]
  domain: x < 0 or y > 0
  source: 0
  exact: r^(2/3) * sin(2/3 * where(theta < 0, theta + 2*pi, theta))
methods: [mcq, lsq4]
ladder: [32, 64, 128]
expect: [{order: 0.6}]
