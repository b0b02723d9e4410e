# A steep solution on a disc. Rojas Meza, de Souza and Cuminato, Table 1.
# The paper states no box, and its printed source counts exp(-7/4) twice.
problem:
  box: [[-1, 1], [-1, 1]]
  domain: r < 1/2
  source: 28*(7*r^2 + 1) * exp(7*(r^2 - 1/4))
  boundary: {dirichlet: 1}
  exact: exp(7*(r^2 - 1/4))
methods: [mcq, compact4]
ladder: [82, 122, 162, 202]
norms: [max]
