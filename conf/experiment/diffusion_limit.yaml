# @package _global_
scheme: imex_ars
sigma_s: 1/3
experiment:
  title: The diffusion limit
  source: Table 9
  kind: diffusion
  grid:
    eps: [1/16, 1/256, 1/2048, 1/4096]
  text: >-
    σS = 1/3, so the limit is ∂t ρ = ∂xx ρ. The flux form ∂t ρ = −⟨v ∂x g⟩ holds at every ε. As ε → 0
    the two terms become parallel and the data fixes only their difference, so the paper's switch
    from one to the other is a tie. kinlearn then shows the one with fewer derivatives, gives the
    other beside it, and warns. The macroscopic limit is derived from the learned g- and ρ-equations
    together, and so gives the diffusion equation at every ε.
