# A config to start from: div(beta grad u) - sigma u = source, on any shape.
# Check it with `fdrun check FILE`, and run it with `fdrun solve FILE`.
problem:
  parameters: {a: 0.15}
  box: [[-1, 1], [-1, 1]]               # one pair for each dimension, 1 to 3
  domain: r < 0.5 + a*cos(5*theta)      # comparisons, and, or, not, polygon([[x, y], ...])
  exact: exp(x)*sin(3*y) + cos(4*x*y)   # gives the errors, and any data left out

  # With no exact solution, type the data instead:
  # source: -1
  # boundary:                           # the first matching `where` wins
  #   - {neumann: 0, where: x > 0.4}
  #   - {dirichlet: 0}

  # For several materials:
  # materials:                          # the first matching `where` wins
  #   - {name: core, where: r < 0.2, beta: 10}

methods: [mcq, lsq4]                    # see `fdrun list methods`
ladder: [32, 64, 128]                   # intervals along the box's longest side
probes: [[0, 0]]                        # report the solution at these points

# sweep: {a: [0.1, 0.15]}               # run every combination
# expect:                               # exit with status 1 unless these hold
#   - {method: lsq4, order: 3.6}
