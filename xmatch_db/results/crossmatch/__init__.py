"""`crossmatch` and `group`: from the user's tables to one table of their own rows, in a single step.

`matched` loads the inputs and makes an ordinary run, in temporary tables unless it is to be kept. `given` remembers
each input's rows and the source that each became, and `sieve` keeps from the server the results that it need not hold.
`joining` and `grouping` then read the run's pairs back, and give an `answer.Answer`.
"""
