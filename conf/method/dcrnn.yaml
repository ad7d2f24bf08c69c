name: dcrnn
