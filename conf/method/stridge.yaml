name: stridge
ridge: 1.0e-05
l0_penalty: 0.001
tolerance_step: 0.001
searches: 25
validation: 0.2
