# Condat–Vũ, as a plain function
_target_: condat_vu.condat_vu
