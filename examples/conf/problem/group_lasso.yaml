# The group lasso, from a norm that has only a value and a prox
_target_: group_lasso.group_lasso
data: diabetes
