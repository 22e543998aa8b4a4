class SparseCCA: pass
