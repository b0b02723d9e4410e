problem: second-derivative-hole
ladder: [40]
