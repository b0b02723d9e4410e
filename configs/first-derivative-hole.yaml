# The first derivative of a function with a hole. SBMAC Proceeding Series 3(1) (2015), Table 1.
problem:
  kind: derivative
  box: [0, 1]
  domain: x < 0.45 or x >= 0.55     # a node on an edge takes the limit from the right
  function: where(x < 0.5, cos(x), sin(x))
  order: 1
methods: [compact4]
ladder: {start: 20, levels: 5}
norms: [l1, l2, max]
