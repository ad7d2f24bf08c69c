# @package _global_
data:
  path: ${oc.env:KINLEARN_TEST_DATA,data}/transport_eps256.mat
  compare: true
experiment:
  title: The default fit on the authors' own data
  kind: default
  grid:
    eps: [1/256]
  text: >-
    The file is the output of Ricardo Delgadillo's public notebook for the paper
    (github.com/Ricard0000), whose best recorded fit has 2.45 / 2.27. It is not part of kinlearn, and
    is looked for in the folder that `KINLEARN_TEST_DATA` names.
